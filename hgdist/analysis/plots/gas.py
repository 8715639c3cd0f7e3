"""This module plots what happens in a gas: the far field, the build-up of the light, and the laser on its way."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from hgdist.analysis.plots import style
from hgdist.analysis.run_result import RunResult
from hgdist.reading.units import size_of

_ALONG = "distance behind the focus in vacuum (mm)"
# The colours of the far field reach down to this fraction of its peak.
FAINTEST = 1e-3


@style.of_run
def far_field(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the photons that leave the gas against their energy and their angle from the axis.

    Args:
        run: a stored run with a gas.
        ax: the axes to draw on; by default new ones.
    """
    photons = run.gas["far_field"]
    energies, angles = photons["photon_energy"].values, photons["angle"].values
    ax = style.axes(ax)
    band = run._outline.target.band_on(run._grid)
    edges = energies[[0, -1]] if band is None else run.frequencies[band >= band.max() / 2][[0, -1]] / size_of("eV")
    nearest = np.abs(energies - edges.mean())
    peak = float(photons.values[:, nearest <= max(np.ptp(edges) / 2, nearest.min())].max())
    image = ax.pcolormesh(
        energies,
        np.concatenate([-angles[:0:-1], angles]),
        np.concatenate([photons.values[:0:-1], photons.values]).clip(FAINTEST * peak),
        norm=LogNorm(FAINTEST * peak, peak),
        cmap="magma",
        rasterized=True,
    )
    if band is not None:
        for edge in edges:
            ax.axvline(edge, color="#56E0B4", linewidth=0.8, linestyle="--")
    visible = energies[photons.values.max(axis=0) >= FAINTEST * peak]
    ax.set(xlabel="photon energy (eV)", ylabel="angle (mrad)")
    ax.set_xlim(energies[0], min(1.1 * max(visible[-1], edges[1]), energies[-1]))
    style.colour_bar(ax, image, "photons per eV and sr")
    return ax


@style.of_run
def build_up(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the light in the target's band that the detector would see if the gas ended at each place.

    Args:
        run: a stored run with a gas.
        ax: the axes to draw on; by default new ones.
    """
    light = run.gas["build_up"]
    ax = style.axes(ax)
    ax.plot(light["position"], light, color=style.RESPONSE)
    ax.set(xlabel=_ALONG, ylabel="light, over that at the exit", xlim=light["position"].values[[0, -1]], ylim=(0, None))
    return ax


def _map(run: RunResult, ax: Axes | None, name: str, label: str, size: float, colours: str) -> Axes:
    values = run.gas[name]
    ax = style.axes(ax)
    image = ax.pcolormesh(
        values["position"], values["radius"], values.T / size, vmin=0, cmap=colours, shading="gouraud", rasterized=True
    )
    ax.set(xlabel=_ALONG, ylabel="radius (µm)")
    style.colour_bar(ax, image, label)
    return ax


@style.of_run
def gas_intensity(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the laser's peak intensity throughout the gas.

    Args:
        run: a stored run with a gas.
        ax: the axes to draw on; by default new ones.
    """
    return _map(run, ax, "intensity", "peak intensity (10¹⁴ W/cm²)", 1e14, "inferno")


@style.of_run
def gas_ionisation(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the ionised fraction that the pulse leaves throughout the gas.

    Args:
        run: a stored run with a gas.
        ax: the axes to draw on; by default new ones.
    """
    return _map(run, ax, "ionisation", "ionisation (%)", 0.01, "viridis")
