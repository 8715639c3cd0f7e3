"""This module works out what a problem may leave out: its duration, the laser's frequency and an atom's target."""

import math

import numpy as np

from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.fields.bounded import BoundedSpace
from hgdist.physics.fields.interface import FieldForm, FieldSpace
from hgdist.physics.systems.interface import AnyAtom, System
from hgdist.physics.terms.photons import plateau
from hgdist.physics.timegrid import coarsest_grid

# The results are rounded to so many digits, since they enter the ids of runs, and FFTs round differently elsewhere.
DIGITS = 7


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def default_duration(form: FieldForm) -> float:
    """Return the duration that the field needs, rounded up to two digits in fs."""
    if (needed := form.natural_duration()) is None:
        raise InputError("time.duration: is missing. Add it.")
    digit = 10.0 ** (math.floor(math.log10(needed / optics.FEMTOSECOND)) - 1) * optics.FEMTOSECOND
    return _rounded(math.ceil(needed / digit) * digit)


def _sampled(form: FieldForm, duration: float) -> FieldSpace:
    """Return the field's space on a grid that does not depend on the problem's own step."""
    return form.space(coarsest_grid(duration, 8 * form.min_steps(duration)))


def laser_frequency(form: FieldForm, duration: float) -> float:
    """Return the frequency of the first harmonic order, which is the same for every start."""
    space = _sampled(form, duration)
    grid = space.grid
    frequency = math.nan
    if (band := space.band()) is not None:
        centred = np.sqrt(band) * np.cos(grid.frequencies * duration / 2)
        frequency = optics.carrier(grid, grid.to_signal(centred))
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
