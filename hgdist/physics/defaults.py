"""This module works out what a problem may leave out: its duration, the laser's frequency and its target's keys."""

import math
from dataclasses import replace

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.fields.bounded import BoundedSpace
from hgdist.physics.fields.interface import FieldForm, FieldSpace
from hgdist.physics.systems.interface import AnyAtom, System
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.interface import Target
from hgdist.physics.terms.photons import PhotonTarget, is_one_electron, plateau
from hgdist.physics.timegrid import TimeGrid, coarsest_grid
from hgdist.reading.python_values import WithUnit

# The results are rounded to so many digits, since they enter the ids of runs, and FFTs round differently elsewhere.
DIGITS = 7
# A band holds light of the laser's own if it has this fraction of the laser's energy.
LASER_LIGHT = 1e-6
# A weak field's own wings outshine the harmonics up to about this order.
LOW_ORDER = 4


def _rounded(value: float) -> float:
    return WithUnit(f"{value:.{DIGITS}g}")


def default_duration(form: FieldForm) -> float:
    """Return the duration that the field needs, rounded up to two digits in fs."""
    if (needed := form.natural_duration()) is None:
        raise InputError("time.duration: is missing. Add it.")
    digit = 10.0 ** (math.floor(math.log10(needed / optics.FEMTOSECOND)) - 1) * optics.FEMTOSECOND
    return _rounded(math.ceil(needed / digit) * digit)


def _sampled(form: FieldForm, duration: float) -> FieldSpace:
    """Return the field's space on a grid that does not depend on the problem's own step."""
    return form.space(coarsest_grid(duration, 8 * form.min_steps(duration)))


def _centred(grid: TimeGrid, band: Real) -> Real:
    """Return e(t) of the shortest pulse whose power spectrum is the filter `band`."""
    return grid.to_signal(np.sqrt(band) * np.cos(grid.frequencies * grid.duration / 2))


def laser_frequency(form: FieldForm, duration: float) -> float:
    """Return the frequency of the first harmonic order, which is the same for every start."""
    space = _sampled(form, duration)
    grid = space.grid
    frequency = math.nan
    if (band := space.band()) is not None:
        frequency = optics.carrier(grid, _centred(grid, band))
    elif isinstance(space, BoundedSpace):
        start = space.pulse(space.start)
        frequency = space.fundamental(start)
        moved = space.pulse(np.clip(space.start + 0.1, space.lower, space.upper))
        moved_back = space.pulse(np.clip(space.start - 0.1, space.lower, space.upper))
        if space.data_sheets(start) and any(space.fundamental(each) != frequency for each in (moved, moved_back)):
            raise InputError(
                "target.harmonic: the laser's wavelength is a control, and would move the harmonic. Give a band, or "
                "fix the first order with target.fundamental."
            )
    if not frequency > 0:
        raise InputError('target.harmonic: this field has no frequency of its own. Add one: fundamental = "800 nm".')
    return _rounded(frequency)


def default_band(system: System, form: FieldForm, duration: float) -> tuple[float, float]:
    """Return the band whose photons are counted for a fixed pulse on an atom, if the problem has no target."""
    space = _sampled(form, duration)
    if space.size or not isinstance(system, AnyAtom):
        raise InputError(
            'target: is missing, and only a fixed pulse on an atom needs none. Add one, such as kind = "photons" with '
            'band = ["30 eV", "40 eV"].'
        )
    pulse = space.starts.guess(system)
    field = space.grid.to_signal(pulse.amplitudes[0])
    low, high = plateau(system.binding, space.grid, field, space.fundamental(pulse))
    return _rounded(low), _rounded(high)


def _radiating_observable(target: EmissionTarget, system: System, form: FieldForm, duration: float) -> str:
    """Return the observable that gives the emitted light in the target's band.

    For one electron that is "acceleration", in which its drift hides no weak harmonic. But that lacks the force of the
    laser and that of a frozen core, so the low orders need "dipole".
    """
    if not is_one_electron(system):
        return "dipole"
    if not system.omitted_laser_force:
        return "acceleration"
    grid = coarsest_grid(duration, 8 * form.min_steps(duration), target.min_steps(duration))
    space = form.space(grid)
    band = target.band_on(grid)
    assert band is not None
    in_band = band >= 0.1 * band.max()
    passed = space.band()
    field = grid.to_signal(space.starts.guess(system).amplitudes) if passed is None else _centred(grid, passed)
    powers = optics.power(grid.fourier(optics.emitted(grid, field)))
    lowest = max(system.core_force_below, LOW_ORDER * np.nan_to_num(optics.carrier(grid, field)))
    is_low = grid.frequencies[in_band][0] < lowest or powers[in_band].sum() > LASER_LIGHT * powers.sum()
    return "dipole" if is_low else "acceleration"


def completed(target: Target, system: System, form: FieldForm, duration: float) -> Target:
    """Return the target with the defaults filled in that depend on the system or on the laser."""
    if isinstance(target, PhotonTarget) and target.harmonic is not None and target.band is target.fundamental is None:
        target = replace(target, fundamental=laser_frequency(form, duration))
    counts_light = isinstance(target, PhotonTarget) or (isinstance(target, BurstTarget) and target.weight is None)
    if counts_light and target.observable is None:
        assert isinstance(target, EmissionTarget)
        return replace(target, observable=_radiating_observable(target, system, form, duration))
    return target
