"""This module says what a pulse is, and what it is likely to do to an atom, without propagating anything."""

import math
from typing import NamedTuple

import numpy as np

from hgdist.physics import optics
from hgdist.physics.fields.interface import Pulse, first_waist
from hgdist.physics.fields.pulses.data_sheet import COMMON_WAIST
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import AnyAtom
from hgdist.physics.systems.trajectories import classical_trajectories
from hgdist.physics.terms.photons import is_one_electron
from hgdist.physics.timegrid import TimeGrid

# The field is sampled at least so many times in a cycle, since a tunnelling rate has sharp peaks.
SAMPLES_IN_A_CYCLE = 64
MAX_STEPS = 2**19
# Outside this range of amplitudes, the squares of a field overflow or vanish.
AMPLITUDES = (1e-60, 1e60)


class PulseFacts(NamedTuple):
    """`PulseFacts` are in atomic units, but for the intensities in W/cm^2. What does not apply is NaN."""

    frequency: float  # of the lowest strong colour
    fwhm: float
    peak_intensity: float
    fluence: float  # the integral of e^2
    ponderomotive: float  # an electron's Up, summed over the polarisations
    energy: float = math.nan  # that of the whole beam, if it has one waist
    binding: float = math.nan
    cut_off: float = math.nan
    ionisation: float = math.nan  # by the tunnelling rate
    saturation_intensity: float = math.nan  # the peak at which a pulse of this shape ionises all but 1/e

    @property
    def keldysh(self) -> float:
        """The Keldysh parameter, which is below 1 where the electron tunnels."""
        return math.sqrt(self.binding / (2 * self.ponderomotive))


def pulse_facts(problem: Problem, pulse: Pulse) -> PulseFacts | None:
    """Return the facts of a pulse of the problem, or None if its field is zero or absurdly large."""
    if not AMPLITUDES[0] < np.abs(pulse.amplitudes).max() < AMPLITUDES[1]:
        return None
    frequency = problem.space.fundamental(pulse)
    wanted = SAMPLES_IN_A_CYCLE * np.nan_to_num(frequency) * problem.duration / (2 * math.pi)
    factor = max(min(math.ceil(wanted / problem.grid.steps), MAX_STEPS // problem.grid.steps), 1)
    grid = TimeGrid(problem.duration, factor * problem.grid.steps)
    field = grid.to_signal(grid.resized(pulse.amplitudes))
    facts = PulseFacts(
        frequency=frequency,
        fwhm=optics.pulse_duration(grid, field),
        peak_intensity=optics.INTENSITY * float(optics.envelope(grid, field).max() ** 2),
        fluence=float(grid.dt @ optics.power(field)),
        ponderomotive=math.nan,
    )
    if is_one_electron(problem.system):
        facts = facts._replace(
            ponderomotive=float(np.sum(np.ptp(np.cumsum(grid.dt * field, axis=-1), axis=-1) ** 2) / 16)
        )
    if not problem.space.data_sheets(pulse) and (waist := getattr(problem.field, "waist", None)):
        waist = (pulse.controls or {}).get(COMMON_WAIST, first_waist(waist))
        facts = facts._replace(energy=facts.fluence * optics.SPEED_OF_LIGHT * waist**2 / 8)
    if not isinstance(atom := problem.system, AnyAtom):
        return facts
    return facts._replace(
        binding=atom.binding,
        cut_off=classical_trajectories(grid, field[0], None).cut_off(atom.binding),
        ionisation=-math.expm1(-atom.tunnelling.depletion(grid.dt, field[0])),
        saturation_intensity=facts.peak_intensity * atom.tunnelling.saturation(grid.dt, field[0]),
    )
