"""A detector says which part of the light that leaves a gas counts for a target."""

import math
from typing import Any, TypeAlias

from hgdist.errors import InputError, expect_numbers, shown
from hgdist.reading import python_values as given_in

BEAM = "beam"
AXIS = "axis"
# The equations are paraxial, and no harmonic comes near this half-angle. A larger one has most likely lost its unit.
MAX_HALF_ANGLE = 0.2

# A `Detector` is one of the two names above, or the half-angle of an aperture in radians.
Detector: TypeAlias = str | float


def as_detector(given: Any) -> Any:
    """Convert a half-angle that is given as a quantity to radians, and leave the two names as they are."""
    if isinstance(given, str) and given.strip().lower() in (BEAM, AXIS):
        return given.strip().lower()
    try:
        return given_in.NUMBER(given)
    except InputError:
        raise InputError(f'is {shown(given)}. Give "beam", "axis", or a half-angle such as "2 mrad".') from None


def check_detector(detector: Any) -> None:
    """Raise an `InputError` unless this is a `Detector`."""
    if isinstance(detector, str) and detector in (BEAM, AXIS):
        return
    expect_numbers(detector=detector)
    if not (0 < detector <= MAX_HALF_ANGLE and math.isfinite(detector)):
        raise InputError(
            f"target.detector: is a half-angle of {detector:g} rad, and must lie above 0 and up to {MAX_HALF_ANGLE:g}. "
            'Write its unit, as in "2 mrad".'
        )
