"""This module turns a response into the spectrum that a spectrometer would record."""

from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.description.outline import Outline
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.photons import photons_per_power
from hgdist.reading.units import size_of


class Harmonics(NamedTuple):
    """`Harmonics` is a harmonic spectrum in laboratory units."""

    photon_energy: Real  # in eV
    order: Real
    photons_per_eV: Real  # from one atom, or at the detector of a gas


def emitted_power(outline: Outline, response: Real) -> tuple[Real, Real]:
    """Return frequencies and the power |integral of window(t) response(t) exp(iwt) dt|^2 there, in atomic units.

    `response` has the shape (polarisations, M + 1), and the power is summed over the polarisations. Both results are
    about four times as finely spaced as the grid's frequencies. The window is the target's, if that varies in time.
    Otherwise the response loses its mean and is tapered smoothly at its ends.
    """
    grid = outline.grid
    target = outline.target
    if isinstance(target, EmissionTarget) and not (gate := target.gate(grid)).is_flat:
        windowed = gate.windowed(response)
    else:
        windowed = optics.emitted(grid, response)
    frequencies, spectrum = optics.fine_spectrum(grid, windowed)
    return frequencies, np.maximum(optics.power(spectrum), 1e-300)


def emitted_photons(outline: Outline, response: Real) -> tuple[Real, Real]:
    """Return what `emitted_power` does, with the photons for each eV in place of the power."""
    observable = outline.target.observable
    if outline.why_no_photons:
        raise InputError(outline.why_no_photons)
    frequencies, power = emitted_power(outline, response)
    per_power = np.append(0, photons_per_power(frequencies[1:], observable))
    return frequencies, np.maximum(per_power * power * size_of("eV"), 1e-300)
