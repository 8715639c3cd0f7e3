"""This module says what pulse a spectrum makes. All quantities are in atomic units."""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.reading import display, units
from hgdist.text import significant

MAX_NODES = 8192
PADDING = 16


class SpectrumFacts(NamedTuple):
    """`SpectrumFacts` holds the figures of a laser's data sheet. Each width is an FWHM of the intensity."""

    centre: float  # the mean frequency
    edges: tuple[float, float]  # the outermost frequencies at half the peak
    fourier_limit: float
    duration: float

    def __str__(self) -> str:
        low, high = self.edges
        nanometres = (units.frequency_of(max(low, 1e-3 * high)) - units.frequency_of(high)) / units.size_of("nm")
        return (
            f"centre {display.wavelength(self.centre)}, bandwidth {significant(nanometres)} nm "
            f"({display.photon_energy(high - low)}), Fourier limit {display.time(self.fourier_limit)}, "
            f"duration {display.time(self.duration)}"
        )


def _half_maximum(axis: Real, values: Real) -> tuple[float, float]:
    """Return the first and the last place at which the values are half their peak."""
    half = values.max() / 2
    first, last = np.flatnonzero(values >= half)[[0, -1]]
    rise = slice(max(first - 1, 0), first + 1)
    fall = slice(last, last + 2)
    return float(np.interp(half, values[rise], axis[rise])), float(np.interp(-half, -values[fall], axis[fall]))


def _duration(spacing: float, field: np.ndarray) -> float:
    intensity = np.abs(np.fft.fft(field, PADDING * len(field))) ** 2
    centred = np.roll(intensity, len(intensity) // 2 - intensity.argmax())
    first, last = _half_maximum(np.arange(len(centred)) * 2 * math.pi / (spacing * len(centred)), centred)
    return last - first


def spectrum_facts(frequencies: Real, amplitude: Real, phase: Real | None = None) -> SpectrumFacts:
    """Return the facts of a spectrum whose frequencies ascend, and whose phase is unwrapped."""
    first, last = np.flatnonzero(amplitude > 1e-4 * amplitude.max())[[0, -1]]
    low, high = frequencies[[max(first - 1, 0), min(last + 1, len(frequencies) - 1)]]
    count = min(max(2 ** math.ceil(math.log2(2 * (last - first + 1))), 512), MAX_NODES)
    nodes = np.linspace(low, high, count)
    spacing = (high - low) / (count - 1)
    modulus = np.interp(nodes, frequencies, amplitude / amplitude.max()) + 1e-100
    fourier_limit = _duration(spacing, modulus)
    duration = fourier_limit
    if phase is not None and phase.any():
        duration = _duration(spacing, modulus * np.exp(1j * np.interp(nodes, frequencies, phase)))
    centre = float(np.average(nodes, weights=modulus**2))
    return SpectrumFacts(centre, _half_maximum(nodes, modulus**2), fourier_limit, duration)
