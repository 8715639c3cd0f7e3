"""This module describes a pulse's passage through the gas in a laboratory's terms, for a finished run to store.

The numbers are metrics, and the curves and maps go under the name "gas". All are in atomic units but the intensities,
which are in W/cm^2.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from hgdist.arrays import Complex, Real
from hgdist.physics import optics
from hgdist.physics.gas.driver import real_product, to_times
from hgdist.physics.gas.harmonics import Directions
from hgdist.physics.gas.media import STANDARD_DENSITY, kerr_in_atomic_units
from hgdist.physics.gas.passage import Passage
from hgdist.physics.systems.interface import View
from hgdist.physics.systems.trajectories import classical_trajectories
from hgdist.physics.terms.detector import BEAM
from hgdist.physics.terms.photons import photons_per_power
from hgdist.reading import display

# A Gaussian beam has this fraction of its power within its 1/e^2 half-angle.
WITHIN_DIVERGENCE = 1 - math.exp(-2)
# The far field is kept for so many angles, up to this many times the divergence, and for at most so many frequencies.
ANGLES = 41
DIVERGENCES_SHOWN = 2.0
MAX_FREQUENCIES = 600
# The laser is kept for so many radii, up to this many times that of the sources.
RADII = 33
SOURCE_RADII_SHOWN = 1.8
# A Gaussian beam focuses itself at this many times wavelength^2 / (4 pi n2), after Fibich and Gaeta (2000).
CRITICAL_POWER = 1.896
# The pulse has reached the ends of the duration if it has energy in this fraction of it.
END_FRACTION = 0.02


def _photon_densities(passage: Passage, view: View, directions: Directions) -> Real:
    """Return the photons for each unit of frequency in each direction, at the frequencies that are summed."""
    collector = passage.collector
    light = passage.in_time(collector.light(collector.blocks(passage.sources, passage.cell, directions)))
    power = np.abs(passage.grid.fourier(view.window * light)[:, collector.orders]) ** 2
    return power * photons_per_power(collector.frequencies, "acceleration")


def _divergence(passage: Passage, directions: Directions, photons: Real) -> float:
    """Return the half-angle that holds most of these photons, which are given for each direction and frequency."""
    widest = [passage.collector.widest_angle(passage.cell, each) for each in passage.collector.frequencies]
    angles = np.outer(directions.fractions, widest).ravel()
    order = np.argsort(angles)
    within = np.cumsum(photons.ravel()[order])
    return float(np.interp(WITHIN_DIVERGENCE * within[-1], within, angles[order]))


def _far_field(passage: Passage, view: View, divergence: float) -> dict[str, Real]:
    """Return the photons for each unit of frequency and each steradian."""
    frequencies = passage.collector.frequencies
    directions = Directions(np.linspace(0, 1, ANGLES), np.ones(ANGLES), DIVERGENCES_SHOWN * divergence, True)
    angles = directions.half_angle * directions.fractions
    photons = _photon_densities(passage, view, directions)
    widest = passage.collector.widest_angle(passage.cell, 1.0) / frequencies
    photons[angles[:, None] > widest] = 0
    starts = np.arange(0, len(frequencies), math.ceil(len(frequencies) / MAX_FREQUENCIES))
    counts = np.diff(starts, append=len(frequencies))
    return {
        "angles": angles,
        "frequencies": np.add.reduceat(frequencies, starts) / counts,
        "far_field": (np.add.reduceat(photons, starts, axis=1) / counts).astype(np.float32),
    }


def _along_the_gas(passage: Passage, view: View, weights: Real) -> tuple[Real, Real, float]:
    """Return how the light builds up, and its phase mismatch on the axis.

    `weights` says how much the power at each frequency counts. The results are places, the fraction of the final light
    that the detector would see if the gas ended there, and the mean size of the mismatch with its prevailing sign.
    """
    collector, cell = passage.collector, passage.cell
    profile = passage.resolution.profile
    ends = np.cumsum(collector.place_weights)
    remaining = profile.remaining(ends) / profile.remaining(collector.places[:1])
    built_up = np.zeros(len(ends))
    products = np.zeros(len(ends) - 1, complex)
    for block in collector.blocks(passage.sources, cell, collector.directions(view.detector)):
        # Each partial sum is given back what the rest of the gas would absorb of it.
        absorbed = np.maximum(np.outer(block.of_gas[:, 0].real, remaining), -300)
        partial = np.abs(np.cumsum(block.factors * block.waves, axis=1)) * np.exp(-absorbed)[..., None]
        built_up += weights[block.rows] @ (partial**2).sum(axis=2)
        on_axis = block.fine[..., 0] * np.exp(block.of_gas) * profile.density(collector.places)
        products += weights[block.rows] @ (on_axis[:, 1:] * on_axis[:, :-1].conj())
    # A source that comes later along the gas, as the neutral gas makes it, has a falling phase in these spectra.
    mismatch = -np.angle(products) / (np.diff(collector.places) * profile.span * cell.length)
    shares = np.abs(products) * np.diff(collector.places)
    size = float(shares @ np.abs(mismatch) / (shares.sum() or math.nan))
    return np.append(0, ends), np.append(0, built_up / (built_up[-1] or 1)), math.copysign(size, shares @ mismatch)


def _laser(passage: Passage) -> tuple[dict[str, Real], dict[str, Any]]:
    """Return the maps of the laser's peak intensity and of the ionisation, and the metrics of the laser."""
    driver, cell, resolution = passage.driver, passage.cell, passage.resolution
    radii = np.linspace(0, SOURCE_RADII_SHOWN * math.sqrt(resolution.chosen.extent), RADII)
    spectra = real_product(driver.at_radii(radii), passage.beam.modes)
    # The laser's own low harmonics are left out, since their beats would pass for a change in its intensity.
    is_strong = np.abs(passage.focus) > 0.01 * np.abs(passage.focus).max()
    is_own = driver.frequencies <= 1.2 * driver.frequencies[is_strong].max(initial=0)

    def squared_envelope(rows: Complex) -> Real:
        return 4 * np.abs(scipy.fft.ifft(rows * is_own, driver.samples, norm="forward")) ** 2

    intensity = np.array([squared_envelope(each).max(axis=1) for each in spectra])
    maps = {
        "radii": radii * cell.waists[0],
        "intensity": optics.INTENSITY * intensity,
        "ionisation": -np.expm1(-np.array([driver.depletion(each)[0] for each in spectra])),
    }

    # The vacuum's own beam is what the gas is compared with.
    in_vacuum = driver.propagate(passage.focus, cell._replace(density=1e-300), keep=False).modes[-1].sum(axis=0)
    at_exit = squared_envelope(in_vacuum).max()
    areas = math.pi / 2 * cell.waists**2 @ cell.shares(driver.frequencies)
    power = optics.SPEED_OF_LIGHT / (8 * math.pi) * squared_envelope(passage.focus * areas**0.5)
    kerr = kerr_in_atomic_units(resolution.kerr) * cell.density / STANDARD_DENSITY
    wavelength = 2 * math.pi * optics.SPEED_OF_LIGHT / resolution.chosen.carrier
    energies = to_times(spectra[-1, 0], driver.samples) ** 2
    ends = math.ceil(END_FRACTION * driver.samples)
    metrics = {
        "pulse_energy": float(power.mean()) * passage.grid.duration,
        "defocusing": 1 - float(intensity[-1, 0] / (at_exit or math.nan)),
        "self_focusing": float(power.max()) * 4 * math.pi * kerr / (CRITICAL_POWER * wavelength**2),
        "walk_off": float((energies[:ends].sum() + energies[-ends:].sum()) / (energies.sum() or math.nan)),
    }
    return maps, metrics


def describe(passage: Passage, view: View) -> dict[str, Any]:
    """Return the metrics of a pulse in the gas, and under the name "gas" its curves and maps."""
    resolution, cell, grid, collector = passage.resolution, passage.cell, passage.grid, passage.collector
    atom = resolution.atom
    frequencies = collector.frequencies
    # Where the target has no band, all the light above the ionisation energy is counted.
    band = 1.0 * (frequencies >= atom.binding) if view.band is None else view.band[collector.orders] / view.band.max()
    beam = collector.directions(BEAM)
    photons = _photon_densities(passage, view, beam) * band * grid.spacing
    spectrum = photons.sum(axis=0)
    maps, metrics = _laser(passage)
    strongest = passage.beam.modes[int(maps["intensity"][:, 0].argmax())].sum(axis=0)
    field = to_times(strongest, grid.steps)
    metrics |= {
        "pressure": cell.density * resolution.gas.temperature,
        "gas_length": cell.length,
        "gas_position": cell.position,
        "waist": float(cell.waists[0]),
        "detector": view.detector if isinstance(view.detector, str) else display.as_written(view.detector, "mrad"),
        "plasma": passage.ionisation,
        "atoms": resolution.chosen.atoms,
        "cut_off": classical_trajectories(grid, np.append(field, field[0]), None).cut_off(atom.binding),
        "beam_photons": float(spectrum.sum()),
    }
    if not isinstance(view.detector, str):
        passed = _photon_densities(passage, view, collector.directions(view.detector))
        metrics["aperture_photons"] = float(np.sum(passed * band) * grid.spacing)
    named = {} if atom.approximation == "tdse" else {"approximation": atom.approximation}
    if not spectrum.sum() > 0:
        return metrics | named

    mean_frequency = float(spectrum @ frequencies / spectrum.sum())
    divergence = _divergence(passage, beam, photons)
    places, built_up, mean_mismatch = _along_the_gas(passage, view, band / frequencies)
    metrics |= {
        "below_threshold": float(spectrum[frequencies < atom.binding].sum() / spectrum.sum()),
        "efficiency": float(spectrum @ frequencies) / metrics["pulse_energy"],
        "divergence": divergence,
        "absorption_length": resolution.medium.absorption_length(mean_frequency, cell.density),
        "coherence_length": math.pi / (abs(mean_mismatch) or math.nan),
        "phase_mismatch": mean_mismatch,
        "critical_ionisation": resolution.medium.critical_ionisation(resolution.chosen.carrier, mean_frequency),
    }

    curves = {
        "positions": cell.position + (passage.driver.places - 0.5) * resolution.profile.span * cell.length,
        "build_up": np.interp(passage.driver.places, places, built_up),
    }
    return metrics | named | {"gas": maps | curves | _far_field(passage, view, divergence)}
