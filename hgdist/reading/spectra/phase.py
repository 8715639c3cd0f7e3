"""This module reads a spectrum's phase, or its group delay. A positive slope in the frequency is a delay.

Every array has an entry for each row, and the frequencies ascend.
"""

from contextlib import suppress

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import display, units
from hgdist.reading.spectra.columns import is_group_delay
from hgdist.reading.tables.headings import unit_in_heading
from hgdist.reading.tables.source import TableFile
from hgdist.reading.tables.spellings import PHASE, TableUnit

# Light that has no phase gets a warning if it has this fraction of the energy.
MAX_WITHOUT_PHASE = 0.005
# From this fraction of the peak intensity on, a measured phase is smooth.
BRIGHT = 0.01


def _unit(file: TableFile, column: int, kind: str) -> TableUnit | None:
    try:
        unit = file.given_unit("phase_unit", kind) or unit_in_heading(file.header[column], kind)
    except InputError as error:
        choices = (file.remedy(phase_unit=name) for name in (("rad", "deg") if kind == PHASE else ("fs", "ps")))
        raise InputError(f"{error} Name the unit, as in {' or '.join(choices)}.") from None
    with suppress(InputError):  # The text above the numbers may name it, or be about something else.
        if unit is None and (stated := file.stated_unit(column, kind, ("phase",))) and stated.kind == kind:
            return stated
    return unit


def _is_blanked(values: Real, energies: Real) -> np.ndarray:
    """Return where the phase has been set to zero for lack of light, as retrieval programs do."""
    from scipy.ndimage import binary_opening

    is_zero = binary_opening(values == 0, np.ones(3))
    # The phase jumps to such a zero, where a true one would be reached smoothly.
    steps = np.abs(np.diff(np.nan_to_num(values)))
    at_edge = is_zero[1:] != is_zero[:-1]
    is_within = ~(is_zero[1:] | is_zero[:-1])
    if not (at_edge.any() and is_within.any()) or is_zero[energies.argmax()]:
        return is_zero & False
    is_material = energies[is_zero].sum() > 1e-4 * energies.sum()
    return is_zero & bool(is_material and steps[at_edge].max() > 3 * np.median(steps[is_within]))


def _from_angles(file: TableFile, column: int, angles: Real) -> Real:
    """Return the unwrapped phase in radians."""
    unit = _unit(file, column, PHASE)
    is_too_steep = np.abs(np.diff(angles)).max(initial=0) > 100
    if (unit and unit.kind not in (PHASE, None)) or (not unit and is_too_steep):
        raise InputError(f"its phase has no unit of angle. Name it, as in {file.remedy(phase_unit='deg')}.")
    if not unit and np.ptp(angles) > 0:
        file.warnings.append(
            f"names no unit for its phase, which is taken for radians. {file.remedy(phase_unit='rad')} says so, and "
            '"deg" is for degrees.'
        )
    file.taken.append(f"the phase from {file.describe_column(column)}, in {unit.name if unit else 'rad (assumed)'}")
    phase = angles * (unit.size if unit else 1.0)
    return np.unwrap(phase) if np.ptp(phase) <= 2.001 * np.pi else phase


def _with_smooth_slope(file: TableFile, phase: Real, frequencies: Real, energies: Real) -> Real:
    """Return the phase without the whole turns that its slope jumps by, where the light is bright.

    Those come from unwrapping a phase that changes by more than pi in a row. An FFT gives one whose pulse lies at the
    edge of its window. Such a delay is taken away.
    """
    steps = np.diff(phase)
    weights = np.minimum(energies[1:], energies[:-1])
    is_bright = np.minimum(weights[1:], weights[:-1]) > BRIGHT * energies.max()
    jumps = np.diff(steps) / (2 * np.pi)
    turns = np.round(jumps) * (np.abs(jumps - np.round(jumps)) < 0.2) * is_bright
    is_at_the_edge = weights.any() and abs(abs(np.average(steps, weights=weights)) - np.pi) < 0.5
    if not (turns.any() or is_at_the_edge):
        return phase
    steps = steps - 2 * np.pi * np.append(0, np.cumsum(turns))
    steps -= 2 * np.pi * np.round(np.average(steps, weights=weights) / (2 * np.pi))
    if abs(np.average(steps, weights=weights)) > np.pi / 2:
        steps -= np.average(steps / np.diff(frequencies), weights=weights) * np.diff(frequencies)
        file.cleaning.append("the delay of the whole pulse is taken out of the phase")
    smooth = np.append(0, np.cumsum(steps))
    return (smooth + (phase - smooth)[energies.argmax()]).round(9)


def _from_delays(file: TableFile, column: int, delays: Real, frequencies: Real, energies: Real) -> Real:
    """Return the phase whose slope is the group delay, without the delay of the pulse as a whole."""
    from scipy.integrate import cumulative_trapezoid

    unit = _unit(file, column, units.TIME)
    if unit is None or unit.kind not in (units.TIME, None):
        raise InputError(f"its group delay has no unit of time. Name it, as in {file.remedy(phase_unit='fs')}.")
    file.taken.append(f"the phase from the group delay in {file.describe_column(column)}, in {unit.name}")
    slopes = (delays - np.average(delays, weights=energies)) * unit.size
    return cumulative_trapezoid(slopes, frequencies, initial=0).round(9)


def read_phase(
    file: TableFile, column: int, values: Real, frequencies: Real, amplitude: Real, is_measured: np.ndarray
) -> Real:
    """Return the phase in radians at every row, from the `values` of the rows where there is light and a number."""
    is_known = is_measured & (amplitude > 0) & np.isfinite(values) & ~_is_blanked(values, amplitude**2)
    if is_known.sum() < 3:
        raise InputError(
            f"its {file.describe_column(column)} has no phase where there is light. To leave it out, write "
            f"{file.remedy(ignore=[file.number_of(column)])}."
        )
    energies = amplitude**2
    if is_group_delay(file.header[column]):
        known = _from_delays(file, column, values[is_known], frequencies[is_known], energies[is_known])
    else:
        known = _from_angles(file, column, values[is_known])
        known = _with_smooth_slope(file, known, frequencies[is_known], energies[is_known])
    rows = np.flatnonzero(is_known)
    phase = np.interp(np.arange(len(values)), rows, known)
    is_missing = ~is_known & (amplitude > 0)
    if not is_missing.any():
        return phase
    if (fraction := energies[is_missing & is_measured].sum() / energies.sum()) > MAX_WITHOUT_PHASE:
        file.warnings.append(
            f"has no phase for {display.percent(fraction)} of its light. There it is continued with the same chirp."
        )
    # A phase that stayed at its last value would put the wings at another time than the light beside them.
    fit, _ = np.polynomial.Polynomial.fit(frequencies[rows], known, 2, w=amplitude[rows], full=True)
    parabola = fit(frequencies).round(6)
    return parabola + np.interp(np.arange(len(values)), rows, known - parabola[rows])
