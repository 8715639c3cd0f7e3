"""This module finds the bands in which the observable "acceleration" does not give the emitted light.

That observable is the force of the static potential. The dipole's true acceleration also has the laser's own force, and
in an atom with a frozen core the force that keeps the electron out of that core. Neither reaches the plateau.
"""

from collections.abc import Callable

from hgdist.arrays import Real
from hgdist.physics import optics
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem
from hgdist.reading import display

# The laser's force counts if it would change the target term by more than this fraction.
MAX_CHANGE = 0.05
# It cannot do that with less than this fraction of the response's power in the band, however the two interfere.
NEGLIGIBLE_POWER = 5e-4
# A frequency belongs to the band if its weight is at least this fraction of the highest.
IN_BAND = 0.1


def _laser_force_counts(problem: Problem, pulse: Pulse, band: Real, response: Callable[[], Real]) -> bool:
    grid = problem.grid
    force = problem.system.omitted_laser_force * grid.to_signal(pulse.amplitudes[:1])
    power = optics.power(grid.fourier(optics.emitted(grid, force)))
    if not band @ power > NEGLIGIBLE_POWER * (band @ problem.summary_of(pulse)["power"]):
        return False
    score = problem.target.scorer(grid)
    assert score is not None  # A target with a band is a function of the response.
    with_force = response().copy()
    with_force[:1] += force
    value = score(response()).value
    return abs(score(with_force).value - value) > MAX_CHANGE * abs(value)


def missing_forces(problem: Problem, pulse: Pulse, response: Callable[[], Real]) -> list[str]:
    """Return in words the forces that the target's observable leaves out, although they count in its band.

    `response` may take a sweep, so it is called only if the laser has light in the band.
    """
    observable = problem.target.observable
    band = problem.target.band_on(problem.grid)
    if band is None or not (isinstance(observable, str) and observable == "acceleration"):
        return []
    forces = []
    if _laser_force_counts(problem, pulse, band, response):
        forces.append("the force of the laser, which has light of its own in the band")
    limit = problem.system.core_force_below
    if problem.grid.frequencies[band >= IN_BAND * band.max()][0] < limit:
        forces.append(f"the force of the frozen core, which counts below {display.photon_energy(limit)}")
    return forces
