"""A given laser, through a pulse shaper that sets the phase and the transmission of each frequency."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.physics import checks
from hgdist.physics.fields.controlled import ControlledSpace
from hgdist.physics.fields.interface import FieldForm, Pulse
from hgdist.physics.filters import probe
from hgdist.physics.optics import smooth_window
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

MODES = ("phase", "amplitude-phase")
# The taper may change the pulse by this share of its energy, and so its spectrum by the root of that.
MAX_SPILL = 2e-4
MIN_NODES, MAX_NODES = 4096, 2**17


@dataclass(frozen=True, kw_only=True)
class Shaper:
    """A mask m(w) that runs smoothly through its pixels, and keeps its end values outside them.

    Args:
        band: the frequencies of the first and the last pixel, in atomic units.
        pixels: how many, equally spaced in frequency.
        mode: "phase" for |m| = 1, or "amplitude-phase" for |m| <= 1.
    """

    band: tuple[float, float]
    pixels: int
    mode: str = "phase"


@dataclass(frozen=True, kw_only=True)
class Laser(FieldForm):
    """e(t) = taper(t) peak Re integral of S m exp(i phase - i w (t - T/2)) dw / integral of S dw, in atomic units.

    The taper rises as sin^2 over the first tenth of T, and falls over the last.

    Args:
        spectrum: the amplitude S(w), as a function.
        peak: the peak field with a flat phase.
        phase: the laser's own phase, a function of w or a constant.
        shaper: makes the mask m. Without one the pulse is fixed.
        mask: the first values of the controls `phase_0`, `transmission_0` and so on; by default m = 1.
        max_amplitude: holds |e(t)| at or below this at every t.
    """

    spectrum: Callable[[Real], Any]
    peak: float
    phase: Callable[[Real], Any] | float = 0.0
    shaper: Shaper | None = None
    mask: Mapping[str, float] | None = None
    max_amplitude: float | None = None

    def space(self, grid: TimeGrid) -> "ShapedSpace":
        return ShapedSpace(self, grid)

    def min_steps(self, duration: float) -> int:
        return math.ceil(2 * _span(self.spectrum, 1e-3)[1] * duration / math.pi)

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return self

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        return replace(self, mask=self.space(grid).inherit(pulse).controls)


def _span(spectrum: Callable[[Real], Any], share: float) -> tuple[float, float]:
    """The frequencies between which the spectrum exceeds a share of its peak."""
    if not callable(spectrum):
        raise InputError(
            f"field.spectrum: is {shown(spectrum)}. Give the laser's amplitude as a function of w, or a table."
        )
    frequencies = np.geomspace(1e-6, 1e3, 40_001)
    values = np.abs(probe(spectrum, frequencies))
    if not values[-1] < 1e-3 * values.max():
        raise InputError(
            "field.spectrum: is zero everywhere, or has no end. Give it a band, such as gauss(w, 800 nm, 0.1 eV)."
        )
    inside = np.flatnonzero((values > share * values.max()) & (frequencies < 30 * frequencies[values.argmax()] + 1))
    return frequencies[max(inside[0] - 1, 0)], frequencies[inside[-1] + 1]


def _ranges(laser: Laser) -> dict[str, tuple[float, float, float]]:
    expect(laser.shaper, Shaper | None, "field.shaper", "a Shaper(band=, pixels=)")
    if (shaper := laser.shaper) is None:
        return {}
    expect(shaper.pixels, int | np.integer, "field.shaper.pixels", "a whole number")
    if not 2 <= shaper.pixels <= limits.PIXELS:
        raise InputError(f"field.shaper: has {shaper.pixels} pixels. Give it from 2 to {limits.PIXELS}.")
    if shaper.mode not in MODES:
        raise InputError(f'field.shaper: the mode is {shown(shaper.mode)}. Give "phase" or "amplitude-phase".')
    if np.shape(shaper.band) != (2,) or not 0 < min(shaper.band) < max(shaper.band) < math.inf:
        raise InputError(f"field.shaper: its ends are {shown(shaper.band)}. Give two different, positive frequencies.")
    kinds = {"phase": (0.0, -math.inf, math.inf)} | (
        {} if shaper.mode == "phase" else {"transmission": (1.0, 0.0, 1.0)}
    )
    given = laser.mask or {}
    return {
        f"{kind}_{k}": (given.get(f"{kind}_{k}", start), least, most)
        for kind, (start, least, most) in kinds.items()
        for k in range(shaper.pixels)
    }


class ShapedSpace(ControlledSpace):
    """The integral over w is a sum over `nodes`, which are so close that its images in time lie far away."""

    def __init__(self, laser: Laser, grid: TimeGrid) -> None:
        super().__init__(grid, _ranges(laser), laser.max_amplitude)
        expect_numbers(peak=laser.peak)
        if not 0 < laser.peak < math.inf:
            raise InputError(f"field.peak: is {laser.peak:g}. It must be a positive field.")
        (low, high), (first, last) = _span(laser.spectrum, 1e-9), _span(laser.spectrum, 1e-2)
        if last > grid.frequencies[-1]:
            raise InputError(
                f"field.spectrum: reaches w = {last:.4g}, beyond what the step resolves. Lower time.step to well "
                f"below {math.pi / last:.3g}."
            )
        count = min(max(math.ceil((high - low) * 8 * grid.duration / math.pi), MIN_NODES), MAX_NODES)
        self.nodes = low + (high - low) * (np.arange(count) + 0.5) / count
        spectrum = checks.non_negative(laser.spectrum, "field.spectrum", w=self.nodes)
        phase = checks.sample(laser.phase, "field.phase", w=self.nodes)
        phase = phase + (laser.spectrum.phase(self.nodes) if hasattr(laser.spectrum, "phase") else 0)  # a measured one
        self.light = laser.peak * spectrum / spectrum.sum() * np.exp(1j * phase)
        self._taper = smooth_window(grid, 0.1)
        self.pixels = np.sort(np.linspace(*laser.shaper.band, laser.shaper.pixels)) if laser.shaper else np.empty(0)
        if laser.shaper and (self.pixels[0] > last or self.pixels[-1] < first):
            raise InputError(
                f"field.shaper: covers w = {self.pixels[0]:.4g} to {self.pixels[-1]:.4g}, and the spectrum lies "
                f"between {first:.4g} and "
                f"{last:.4g}. Move from and to onto the spectrum."
            )
        self.set_scale(np.where(np.isfinite(self.ranges[1]), 0.25, 1.0))

    def _bases(self, frequencies: Real) -> tuple[Real, Real]:
        """What each pixel adds to the phase, and to the transmission, which must not overshoot as a spline would."""
        from scipy.interpolate import CubicHermiteSpline, CubicSpline  # slow to import

        inside, unit = np.clip(frequencies, *self.pixels[[0, -1]]), np.eye(len(self.pixels))
        return CubicSpline(self.pixels, unit, bc_type="clamped")(inside), CubicHermiteSpline(
            self.pixels, unit, 0 * unit
        )(inside)

    @cached_property
    def _node_bases(self) -> tuple[Real, Real]:
        return self._bases(self.nodes)

    def mask(self, values: Real, frequencies: Real | None = None) -> tuple[Real, Real]:
        """Its phase and its modulus; by default at the `nodes`."""
        if not self.size:
            return np.zeros(len(self.nodes)), np.ones(len(self.nodes))
        phases, moduli = self._node_bases if frequencies is None else self._bases(frequencies)
        count = len(self.pixels)
        return phases @ values[:count], moduli @ values[count:] if self.size > count else np.ones(len(phases))

    @cached_property
    def _transforms(self) -> tuple[Callable[[Complex], Complex], Callable[[Complex], Complex]]:
        """The sum over the nodes at each time, and its transpose."""
        from scipy.signal import ZoomFFT  # slow to import

        grid, nodes = self.grid, self.nodes
        turn = (nodes[-1] - nodes[0]) / (len(nodes) - 1) * grid.step / (2 * math.pi)
        there, back = (
            ZoomFFT(n, [0, m * turn], m, fs=1) for n, m in ((len(nodes), grid.steps + 1), (grid.steps + 1, len(nodes)))
        )
        centred, carrier = np.exp(0.5j * nodes * grid.duration), np.exp(-1j * nodes[0] * grid.times)
        return lambda light: there(light * centred) * carrier, lambda signal: back(signal * carrier) * centred

    def _shaped(self, values: Real) -> Complex:
        phase, modulus = self.mask(values)
        return self.light * modulus * np.exp(1j * phase)

    def samples(self, values: Real) -> Real:
        return self._taper * self._transforms[0](self._shaped(values)).real

    def _by_mask(self, values: Real, by_shaped: Complex) -> Real:
        """For a function that changes by the real part of by_shaped @ (the change of the shaped light)."""
        if not self.size:
            return np.empty((*by_shaped.shape[:-1], 0))
        phase, modulus = self.mask(values)
        weighted = by_shaped * self.light * np.exp(1j * phase)
        parts = [-(weighted.imag * modulus) @ self._node_bases[0], weighted.real @ self._node_bases[1]]
        return np.concatenate(parts, axis=-1)[..., : self.size]

    def by_values(self, values: Real, by_samples: Real) -> Real:
        return self._by_mask(values, self._transforms[1](by_samples * self._taper))

    def _spill(self, values: Real) -> tuple[float, Complex]:
        """The energy of what the taper takes away, over the pulse's; and its derivative, as `_by_mask` takes it."""
        shaped, (there, back) = self._shaped(values), self._transforms
        period = 2 * math.pi / (self.nodes[1] - self.nodes[0])
        signal, whole = there(shaped), period * float(np.vdot(shaped, shaped).real) or 1.0
        weighted = self.grid.dt * (1 - (1 - self._taper) ** 2) * signal.conj()
        kept = float((weighted @ signal).real) / whole
        return max(1 - kept, 1e-15), -2 * (back(weighted) - kept * period * shaped.conj()) / whole

    @cached_property
    def _max_spill(self) -> float:
        """A laser that spills by itself is only kept from spilling more."""
        return max(MAX_SPILL, 1.001 * self._spill(self.ranges[0])[0])

    def other_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        if not self._spill(unknowns * self.scale)[0] > self._max_spill:
            return super().other_limits(unknowns, origin)
        spill, by_shaped = self._spill(origin * self.scale)
        row = self._by_mask(origin * self.scale, by_shaped) * self.scale / spill
        return row[None], np.log([spill / self._max_spill])

    def draw(self, random: np.random.Generator) -> Real:
        """Rough masks spill, so a random one is a smooth curve through at most a dozen values."""
        count, depth = len(self.pixels), 10 ** -random.uniform()
        knots = np.linspace(0, count - 1, min(count, 12))
        phases, losses = (
            np.interp(np.arange(count), knots, each) for each in depth * random.uniform(size=(2, len(knots)))
        )
        return np.concatenate([math.pi * (2 * phases - depth), 1 - losses])[: self.size] / self.scale

    def inherit(self, pulse: Pulse) -> Pulse:
        """A mask of another number of pixels is stretched over these."""
        controls: dict[str, float] = {}
        for kind in ("phase", "transmission"):
            known = pulse.controls or {}
            given = [known[name] for k in range(len(known)) if (name := f"{kind}_{k}") in known]
            places = np.linspace(0, len(given) - 1, len(self.pixels))
            controls |= (
                {f"{kind}_{k}": value for k, value in enumerate(np.interp(places, range(len(given)), given))}
                if given
                else {}
            )
        return super().inherit(pulse._replace(controls=controls))

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        return {} if pulse.controls is None else {"spill": self._spill(self.unknowns(pulse) * self.scale)[0]}

    def advice(self, system: System) -> Iterator[str]:
        yield from super().advice(system)
        if (spill := self._spill(self.ranges[0])[0]) > 5 * MAX_SPILL:
            yield (
                f"field: the laser's pulse spills into the taper with {spill:.1%} of its energy, which changes its "
                "spectrum. Raise time.duration."
            )
