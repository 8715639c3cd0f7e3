"""This module turns a detector's readings into the intensity of the light, and says what it has taken away.

There are two ways to do that. The plain one subtracts the level of a flat end. The robust one mends bad pixels, fits
the background and averages the noise. A run's id depends on every digit of its spectrum, so the plain result is kept
wherever the two make the same pulse.
"""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import display
from hgdist.reading.spectra.background import MIN_PIXELS, background, dead_notch, mended, rounding_step, sharpest_step
from hgdist.reading.spectra.facts import spectrum_facts
from hgdist.reading.spectra.wings import denoised, wings
from hgdist.reading.tables.source import TableFile

# In the plain way, a signal is light if it lies so many standard deviations above the noise in three rows side by side.
NOISE_SIGMAS = 3.0
# Two spectra make the same pulse if their Fourier limits agree to the first fraction, and if the energy of their
# difference is below the second. That is half of what a shaper may spill.
SAME_DURATION = 0.01
SAME_ENERGY = 1e-4
# The robust amplitude is rounded to so many decimals, since sums round differently on other processors.
DECIMALS = 6
# The wings get a warning if the noise leaves the Fourier limit uncertain by this fraction.
MAX_HIDDEN = 0.02
# An end of the axis gets a warning if it has this fraction of the peak intensity.
MAX_AT_END = 3e-4
# If a background is subtracted there, a wing of this fraction is enough.
MIN_WING = 1e-6
# So is a dark margin that is narrower than this fraction of the light's whole width.
MIN_MARGIN = 0.15
# Light below this fraction of the peak gets a warning if it shortens the pulse by more than a sech^2's wings do.
FAINT = 0.01
MAX_SHORTENING = 0.17
# Values that are rounded to this fraction of the peak lengthen the pulse by 2%.
MAX_ROUNDING = 7e-4
# A given floor lies within the noise if the light above it falls into more than so many pieces.
MAX_PIECES = 10


class Spectrum(NamedTuple):
    """A `Spectrum` has an entry for each row of the table, in the order of its axis."""

    amplitude: Real  # for each unit of frequency, with a peak of 1
    is_measured: np.ndarray  # where the light stands above the noise
    notes: list[str]
    hidden: float = 0.0  # the uncertainty in the Fourier limit that wings below the noise leave


def _flat_end(intensity: Real) -> tuple[float, float]:
    """Return the mean and the standard deviation of the spectrum's darkest flat end, or zeros if it has none."""
    if len(intensity) < MIN_PIXELS:
        return 0.0, 0.0
    count = max(len(intensity) // 10, 8)
    flat = []
    for end in (intensity[:count], intensity[-count:]):
        drift = abs(end[: count // 2].mean() - end[count // 2 :].mean())
        if drift <= np.diff(end).std() + 0.01 * abs(end.mean()) and end.max() < 0.5 * intensity.max():
            flat.append(end)
    darkest = min(flat, key=np.mean, default=np.zeros(1))
    return float(darkest.mean()), float(darkest.std())


def _has_flat_top(light: Real) -> bool:
    """Return whether the top is flat up to a corner, where a true flat top would be round."""
    if not light.max() > 0:
        return False
    top = np.quantile(light[light > 0.9 * light.max()], 0.5)
    flat, high = (np.abs(light - top) < 0.01 * top).sum(), (light > 0.9 * top).sum()
    return bool(flat >= 5 and flat > 0.72 * high and (light < top / 2).any())


class Cleaner:
    """A `Cleaner` cleans the readings of one file, and adds its warnings to that file."""

    def __init__(self, file: TableFile, frequencies: Real, is_per_wavelength: bool) -> None:
        self._file = file
        self._frequencies = frequencies
        self._is_per_wavelength = is_per_wavelength

    def _amplitude(self, light: Real) -> Real:
        amplitude = np.sqrt(np.maximum(light, 0))
        if self._is_per_wavelength:
            # |d lambda / dw| goes as 1 / w^2, so the amplitude gains a factor 1 / w.
            frequencies = self._frequencies
            amplitude = amplitude * frequencies.max() / np.maximum(frequencies, 1e-9 * frequencies.max())
        return amplitude / amplitude.max()

    def _fourier_limit(self, amplitude: Real) -> float:
        order = np.argsort(self._frequencies)
        return spectrum_facts(self._frequencies[order], amplitude[order]).fourier_limit

    def _sum(self, values: Real) -> float:
        """Return the integral over the frequency."""
        return abs(float(np.trapezoid(values, self._frequencies)))

    def _plain(self, intensity: Real, level: float, scatter: float) -> Spectrum | None:
        """Return the spectrum above one level, with zeros where there is only noise, or None if there is no light."""
        from scipy.ndimage import binary_opening, binary_propagation

        light = intensity - level
        if scatter > 1e-9 * light.max():
            # Each significant stretch keeps its wings, as far as they stay above the floor.
            significant = binary_opening(light > NOISE_SIGMAS * scatter, np.ones(3))
            light = light * binary_propagation(significant, mask=light > 0)
        if not light.max() > 0:
            return None
        notes = []
        if max(abs(level), scatter) > 1e-9 * light.max():
            notes.append(f"a flat background of {display.percent(level / light.max())} of the peak is subtracted")
        return Spectrum(self._amplitude(light), light > 0, notes)

    def _robust(self, intensity: Real) -> Spectrum | None:
        """Return the spectrum without its bad pixels, its background and its noise, or None if there is no light."""
        values, bad_count = mended(intensity)
        light, is_measured, level, noise, widest = denoised(values, background(values))
        if not (peak := light.max()) > 0:
            return None
        if (pixel := sharpest_step(values) or dead_notch(values)) is not None:
            self._file.warnings.append(
                f"jumps at {display.wavelength(self._frequencies[pixel] or 1)}, as it would at several dead or hot "
                "pixels side by side. If they are, remove their rows."
            )
        limits = [self._fourier_limit(self._amplitude(each)) for each in (light, widest, light * is_measured)]
        # The wings may be wider than they are taken to be, and a part of what is extrapolated may not be there.
        hidden = abs(1 - limits[1] / limits[0]) + 0.5 * abs(1 - limits[2] / limits[0]) + noise / peak
        # A detector saturates at one reading, so its flat top is tilted once a tilted background is subtracted.
        self._doubt_saturation(light, values - level[light.argmax()])
        self._doubt_rounding(values, peak)
        self._doubt_margins(light, level)
        self._doubt_islands(light, is_measured)
        notes = []
        if bad_count:
            notes.append(f"dead or hot pixels are filled in from their neighbours, {bad_count} in all")
        if np.abs(level).max() > 1e-9 * peak:
            ends = dict.fromkeys(display.percent(each / peak) for each in level[[0, -1]])
            notes.append(f"a background of {' to '.join(ends)} of the peak is subtracted")
        if noise:
            notes.append(f"noise of {display.percent(noise / peak)} of the peak is averaged, and kept out of the wings")
        return Spectrum(self._amplitude(light).round(DECIMALS), is_measured, notes, hidden)

    def _is_same_pulse(self, plain: Real, robust: Real) -> bool:
        scaled = plain * self._sum(plain * robust) / self._sum(plain**2)
        is_close = self._sum((scaled - robust) ** 2) <= SAME_ENERGY * self._sum(robust**2)
        return is_close and abs(self._fourier_limit(plain) / self._fourier_limit(robust) - 1) <= SAME_DURATION

    def _doubt_wings(self, spectrum: Spectrum, intensity: Real) -> None:
        """Add a warning for each feature of the wings that leaves the pulse's duration uncertain."""
        file, amplitude = self._file, spectrum.amplitude
        if spectrum.hidden > MAX_HIDDEN:
            file.warnings.append(
                "its wings are lost in the noise, and are extrapolated, so the pulse's duration is "
                f"uncertain by about {display.percent(spectrum.hidden)}. Average more shots, or integrate for longer."
            )
        cut_off = f"{file.remedy(floor=_highest_background(intensity))}, which may lengthen the pulse by a tenth"
        ends = (amplitude[[0, -1]] ** 2).max()
        shortening = 1 - self._fourier_limit(amplitude) / self._fourier_limit(amplitude * (amplitude**2 > FAINT))
        if ends > MAX_AT_END:
            file.warnings.append(
                f"still has {display.percent(ends)} of its peak at an end of its axis. If that is light, the spectrum "
                "is cut off there, which lengthens the pulse: save a wider range. If it is background, write "
                f"{cut_off}."
            )
        elif shortening > MAX_SHORTENING:
            file.warnings.append(
                f"its faint light, below {FAINT:.0%} of the peak, shortens the pulse by {shortening:.0%}. If that is "
                f"stray light or an uneven background, write {cut_off}."
            )

    def _doubt_margins(self, light: Real, level: Real) -> None:
        """Add a warning if what is subtracted as background at an end of the axis may be the light's own wing."""
        faint = FAINT * light.max()
        at_ends = np.maximum(light, wings(light, light > faint / 2, faint))[[0, -1]]
        # A fringe may look like a flat end, so a margin that is narrow beside the band shows nothing of the background.
        first, last = np.flatnonzero(light > faint)[[0, -1]]
        is_narrow = np.array([first, len(light) - 1 - last]) < MIN_MARGIN * (last - first)
        at_ends = np.maximum(at_ends, faint * is_narrow)
        if ((at_ends > MIN_WING * light.max()) & (level[[0, -1]] > 0.2 * at_ends)).any():
            self._file.warnings.append(
                "its light comes so near to an end of its axis that the background cannot be told from its wings, "
                "which leaves the pulse's duration uncertain. Save a wider range, or give the background as floor."
            )

    def _doubt_islands(self, light: Real, is_measured: np.ndarray) -> None:
        """Add a warning if faint bands, which lie apart from the main ones, change the pulse."""
        from scipy.ndimage import binary_propagation

        is_main = binary_propagation(light > 5 * FAINT * light.max(), mask=is_measured)
        if (is_main == is_measured).all():
            return
        with_them, without = (self._fourier_limit(self._amplitude(light * each)) for each in (is_measured, is_main))
        if abs(1 - with_them / without) > SAME_DURATION:
            strongest = self._frequencies[np.argmax(light * ~is_main)] or 1
            remedy = "raise floor" if "floor" in self._file.options else "give floor"
            self._file.warnings.append(
                f"has faint bands apart from its main one, as at {display.wavelength(strongest)}, which shorten the "
                f"pulse by {display.percent(1 - with_them / without)}. If they are noise or stray light, {remedy}."
            )

    def _doubt_floor(self, spectrum: Spectrum, intensity: Real) -> None:
        """Add a warning for what a given floor has left of the noise, or else of faint bands."""
        from scipy.ndimage import label

        pieces = label(spectrum.is_measured)[1]
        higher = _highest_background(intensity)
        if pieces > MAX_PIECES and higher > self._file.options.get("floor", math.inf):
            self._file.warnings.append(
                f"floor lies within the noise, whose {pieces} spikes above it pass for light. Leave floor out, so that "
                f"the noise is averaged, or write {self._file.remedy(floor=higher)}."
            )
        else:
            self._doubt_islands(spectrum.amplitude**2, spectrum.is_measured)

    def _doubt_saturation(self, *versions: Real) -> None:
        """Add a warning if any of these versions of the light looks saturated."""
        if any(map(_has_flat_top, versions)):
            self._file.warnings.append(
                "its top is flat, as that of a saturated detector is, which shortens the pulse. Use less light."
            )

    def _doubt_rounding(self, values: Real, peak: float) -> None:
        step = rounding_step(values)
        if step > MAX_ROUNDING * peak and np.mean(values == values.min()) > 0.1:
            self._file.warnings.append(
                f"its values are rounded to {display.percent(step / peak)} of the peak, which cuts off its wings and "
                "lengthens the pulse. Save more digits."
            )

    def clean(self, intensity: Real) -> Spectrum:
        """Return the spectrum of the light in the readings."""
        file = self._file
        robust = None
        if "floor" in file.options:
            plain = self._plain(intensity, file.options["floor"] * intensity.max(), 0.0)
        else:
            plain = self._plain(intensity, *_flat_end(intensity))
            robust = self._robust(intensity) if len(intensity) >= MIN_PIXELS else None
        spectrum = robust or plain
        if spectrum is None:
            remedy = "Lower floor." if "floor" in file.options else "Check that the column is the spectrum."
            raise InputError(f"has no light above its background and its noise. {remedy}")
        if robust is None and file.options.get("floor") != 0:
            self._doubt_saturation(intensity - intensity.min() + (not np.ptp(intensity)))
            self._doubt_floor(spectrum, intensity)
        # A floor of 0 says that all of it is light.
        if file.options.get("floor") != 0:
            self._doubt_wings(spectrum, intensity)
        return plain if plain and robust and self._is_same_pulse(plain.amplitude, robust.amplitude) else spectrum


def _highest_background(intensity: Real) -> float:
    """Return the floor that would cut off all that lies well apart from the main light, or at the axis's ends."""
    from scipy.ndimage import median_filter

    smooth = median_filter(intensity, 5, mode="mirror")
    first, last = np.flatnonzero(smooth >= (smooth.max() + smooth.min()) / 2)[[0, -1]]
    reach = 2 * (last - first + 1)
    apart = np.concatenate([smooth[: max(first - reach, 1)], smooth[min(last + reach, len(smooth) - 1) :]])
    return float(f"{1.02 * max(apart.max(), 0) / intensity.max():.3g}")
