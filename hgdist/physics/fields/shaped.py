"""This module has a given laser behind a pulse shaper, which sets the phase and transmission of each frequency."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.physics import checks
from hgdist.physics.arguments import takes_units
from hgdist.physics.fields.control import Control, or_control
from hgdist.physics.fields.controlled import ControlledSpace
from hgdist.physics.fields.interface import FieldForm, Pulse, check_waist, first_waist
from hgdist.physics.fields.mask import MaskInterpolation
from hgdist.physics.filters import probe
from hgdist.physics.optics import SPEED_OF_LIGHT, smooth_window
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import display
from hgdist.reading import python_values as given_in

MODES = ("phase", "amplitude-phase")
# The taper may change the pulse by this fraction of its energy, and so its spectrum by the root of that.
MAX_SPILL = 2e-4
TAPER_FRACTION = 0.1
MIN_NODES = 4096
MAX_NODES = 2**17


@takes_units("field.shaper", band=given_in.FREQUENCY)
@dataclass(frozen=True, kw_only=True)
class Shaper:
    """A `Shaper` makes a mask m(w) that runs smoothly through its pixels, and keeps its end values outside them.

    Args:
        band: where the first and the last pixel lie, such as ("950 nm", "690 nm"), or as frequencies in atomic units.
        pixels: how many, equally spaced in frequency.
        mode: "phase" for |m| = 1, or "amplitude-phase" for |m| <= 1.
    """

    band: tuple[float, float]
    pixels: int
    mode: str = "phase"


@takes_units(
    "field",
    peak=given_in.FIELD,
    energy=given_in.PULSE_ENERGY,
    max_amplitude=given_in.FIELD,
    waist=or_control(given_in.BEAM_RADIUS),
)
@dataclass(frozen=True, kw_only=True)
class Laser(FieldForm):
    """A `Laser` is a pulse that is given by its spectrum. A bare number is in atomic units.

    e(t) = taper(t) peak Re integral of S m exp(i phase - i w (t - T/2)) dw / integral of S dw.
    The taper rises as sin^2 over the first tenth of T, and falls over the last.

    Args:
        spectrum: the amplitude S(w), as a function.
        peak: the peak field with a flat phase. Give this or `energy`.
        phase: the laser's own phase, a function of w or a constant.
        shaper: makes the mask m. Without one the pulse is fixed.
        mask: the first values of the controls `phase_0`, `transmission_0` and so on; by default m = 1.
        max_amplitude: holds |e(t)| at or below this at every t.
        energy: that of the pulse before the shaper. It needs a waist.
        waist: the radius at which the intensity has fallen to 1/e^2. With a gas it may be a `Control`.
    """

    spectrum: Callable[[Real], Any]
    peak: float | None = None
    phase: Callable[[Real], Any] | float = 0.0
    shaper: Shaper | None = None
    mask: Mapping[str, float] | None = None
    max_amplitude: float | None = None
    energy: float | None = None
    waist: float | Control | None = None

    def space(self, grid: TimeGrid) -> "ShapedSpace":
        return ShapedSpace(self, grid)

    def min_steps(self, duration: float) -> int:
        _, highest = _span(self.spectrum, 1e-3)
        return math.ceil(2 * highest * duration / math.pi)

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return self

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        return replace(self, mask=self.space(grid).starts.inherit(pulse).controls)

    def natural_duration(self) -> float:
        """Return the duration whose taper leaves the unshaped pulse alone, or twice that to leave a shaper room."""
        nodes = np.linspace(*_span(self.spectrum, 1e-4), MIN_NODES)
        modulus, phase = _modulus_and_phase(self, nodes)
        count = 8 * len(nodes)
        energies = np.abs(np.fft.fft(modulus * np.exp(1j * phase), count)) ** 2
        distances = np.abs(np.fft.fftfreq(count, (nodes[1] - nodes[0]) / (2 * math.pi)))
        order = np.argsort(distances, kind="stable")
        last = np.searchsorted(np.cumsum(energies[order]), (1 - MAX_SPILL / 2) * energies.sum())
        return (2 if self.shaper else 1) * 2 * distances[order][last] / (1 - 2 * TAPER_FRACTION)


def _modulus_and_phase(laser: Laser, nodes: Real) -> tuple[Real, Real]:
    """Return the laser's spectrum and its phase at these frequencies."""
    modulus = checks.non_negative(laser.spectrum, "field.spectrum", w=nodes)
    phase = checks.sample(laser.phase, "field.phase", w=nodes)
    if hasattr(laser.spectrum, "phase"):  # A measured spectrum may bring a phase of its own.
        phase = phase + laser.spectrum.phase(nodes)
    return modulus, phase


def _span(spectrum: Callable[[Real], Any], fraction: float) -> tuple[float, float]:
    """Return the frequencies between which the spectrum exceeds a fraction of its peak."""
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
    is_near_peak = frequencies < 30 * frequencies[values.argmax()] + 1
    inside = np.flatnonzero((values > fraction * values.max()) & is_near_peak)
    return frequencies[max(inside[0] - 1, 0)], frequencies[inside[-1] + 1]


def _ranges(laser: Laser) -> dict[str, tuple[float, float, float]]:
    """Return the start and the bounds of each pixel's controls, or raise an `InputError` for a bad shaper."""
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
    kinds = {"phase": (0.0, -math.inf, math.inf)}
    if shaper.mode != "phase":
        kinds["transmission"] = (1.0, 0.0, 1.0)
    given = laser.mask or {}
    return {
        f"{kind}_{k}": (given.get(f"{kind}_{k}", start), least, most)
        for kind, (start, least, most) in kinds.items()
        for k in range(shaper.pixels)
    }


def _check_strength(laser: Laser) -> None:
    """Raise an `InputError` unless the laser has either a peak, or an energy and a waist."""
    check_waist(laser.waist)
    if laser.peak is not None and laser.energy is not None:
        raise InputError("field: has both peak and energy, and each fixes the other. Keep one.")
    if laser.energy is not None:
        expect_numbers(energy=laser.energy)
        if not 0 < laser.energy < math.inf:
            raise InputError("field.energy: must be positive.")
        if laser.waist is None:
            raise InputError('field.energy: gives no intensity without a waist. Add one, as in waist = "60 um".')
    elif laser.peak is None:
        raise InputError("field.peak: is missing. Add it, or give the pulse's energy and waist.")
    else:
        expect_numbers(peak=laser.peak)
        if not 0 < laser.peak < math.inf:
            raise InputError(f"field.peak: is {laser.peak:g}. It must be a positive field.")


def _in_words(low: float, high: float) -> str:
    """Return a range of frequencies in words, with its wavelengths."""
    wavelengths = f" ({display.wavelength(high)} to {display.wavelength(low)})" if low > 0 else ""
    return f"w = {low:.4g} to {high:.4g}{wavelengths}"


def _peak_field(laser: Laser, nodes: Real, spectrum: Real) -> float:
    """Return the peak field with a flat phase. For an energy, the fluence on the axis is 2 energy / (pi waist^2)."""
    if laser.peak is not None:
        return laser.peak
    assert laser.energy is not None
    assert laser.waist is not None
    wanted = 8 * laser.energy / (SPEED_OF_LIGHT * first_waist(laser.waist) ** 2)  # This is the integral of e^2.
    with_peak_one = math.pi / (nodes[1] - nodes[0]) * (spectrum @ spectrum) / spectrum.sum() ** 2
    return math.sqrt(wanted / with_peak_one)


class _Transforms(NamedTuple):
    """`_Transforms` holds the sum over the nodes at each time, and its transpose."""

    to_time: Callable[[Complex], Complex]
    transposed: Callable[[Complex], Complex]


class _Spill(NamedTuple):
    """A `_Spill` is what the taper takes away from a pulse."""

    fraction: float  # of the pulse's energy
    cotangent: Complex  # its derivative by the shaped light


class ShapedSpace(ControlledSpace):
    """A `ShapedSpace` takes the integral over w as a sum over `nodes`, so close that its images in time lie far away.

    Attributes:
        light: the laser's complex amplitude at each node, before the mask.
        pixels: the frequency of each pixel.
    """

    def __init__(self, laser: Laser, grid: TimeGrid) -> None:
        super().__init__(grid, _ranges(laser), laser.max_amplitude)
        _check_strength(laser)
        low, high = _span(laser.spectrum, 1e-9)
        first, last = _span(laser.spectrum, 1e-2)
        if last > grid.frequencies[-1]:
            raise InputError(
                f"field.spectrum: reaches w = {last:.4g}, beyond what the step resolves. Lower time.step to well "
                f"below {math.pi / last:.3g}."
            )
        count = min(max(math.ceil((high - low) * 8 * grid.duration / math.pi), MIN_NODES), MAX_NODES)
        self.nodes = low + (high - low) * (np.arange(count) + 0.5) / count
        spectrum, phase = _modulus_and_phase(laser, self.nodes)
        self.light = _peak_field(laser, self.nodes, spectrum) * spectrum / spectrum.sum() * np.exp(1j * phase)
        self._taper = smooth_window(grid, TAPER_FRACTION)
        self.pixels = np.sort(np.linspace(*laser.shaper.band, laser.shaper.pixels)) if laser.shaper else np.empty(0)
        if laser.shaper and (self.pixels[0] > last or self.pixels[-1] < first):
            raise InputError(
                f"field.shaper: covers {_in_words(self.pixels[0], self.pixels[-1])}, and the spectrum covers "
                f"{_in_words(first, last)}. Move from and to onto the spectrum."
            )
        self.set_scale(np.where(np.isfinite(self.ranges.lower), 0.25, 1.0))

    @cached_property
    def _to_nodes(self) -> MaskInterpolation:
        return MaskInterpolation(self.pixels, self.nodes)

    def mask(self, values: Real, frequencies: Real | None = None) -> tuple[Real, Real]:
        """Return the mask's phase and its modulus at these frequencies, which are by default the `nodes`."""
        if not self.size:
            return np.zeros(len(self.nodes)), np.ones(len(self.nodes))
        interpolation = self._to_nodes if frequencies is None else MaskInterpolation(self.pixels, frequencies)
        count = len(self.pixels)
        phase = interpolation.phase(values[:count])
        return phase, interpolation.transmission(values[count:]) if self.size > count else np.ones(len(phase))

    @cached_property
    def _transforms(self) -> _Transforms:
        from scipy.signal import ZoomFFT  # It is slow to import.

        grid = self.grid
        nodes = self.nodes
        time_count = grid.steps + 1
        cycles_per_step = (nodes[-1] - nodes[0]) / (len(nodes) - 1) * grid.step / (2 * math.pi)
        over_nodes = ZoomFFT(len(nodes), [0, time_count * cycles_per_step], time_count, fs=1)
        over_times = ZoomFFT(time_count, [0, len(nodes) * cycles_per_step], len(nodes), fs=1)
        centred = np.exp(0.5j * nodes * grid.duration)
        carrier = np.exp(-1j * nodes[0] * grid.times)
        return _Transforms(
            to_time=lambda light: over_nodes(light * centred) * carrier,
            transposed=lambda signal: over_times(signal * carrier) * centred,
        )

    def _shaped(self, values: Real) -> Complex:
        """Return the light at each node behind the mask."""
        phase, modulus = self.mask(values)
        return self.light * modulus * np.exp(1j * phase)

    def samples(self, values: Real) -> Real:
        return self._taper * self._transforms.to_time(self._shaped(values)).real

    def _pull_back_light(self, values: Real, cotangent: Complex) -> Real:
        """Return the gradient by the controls of a function that changes by Re(cotangent @ change of the light)."""
        if not self.size:
            return np.empty((*cotangent.shape[:-1], 0))
        phase, modulus = self.mask(values)
        weighted = cotangent * self.light * np.exp(1j * phase)
        parts = [
            self._to_nodes.pull_back_phase(-weighted.imag * modulus),
            self._to_nodes.pull_back_transmission(weighted.real),
        ]
        return np.concatenate(parts, axis=-1)[..., : self.size]

    def pull_back_samples(self, values: Real, dJ_dsamples: Real) -> Real:
        return self._pull_back_light(values, self._transforms.transposed(dJ_dsamples * self._taper))

    def _spill(self, values: Real) -> _Spill:
        shaped = self._shaped(values)
        signal = self._transforms.to_time(shaped)
        period = 2 * math.pi / (self.nodes[1] - self.nodes[0])
        whole = period * float(np.vdot(shaped, shaped).real) or 1.0
        weighted = self.grid.dt * (1 - (1 - self._taper) ** 2) * signal.conj()
        kept = float((weighted @ signal).real) / whole
        cotangent = -2 * (self._transforms.transposed(weighted) - kept * period * shaped.conj()) / whole
        return _Spill(max(1 - kept, 1e-15), cotangent)

    @cached_property
    def _max_spill(self) -> float:
        """The limit on the spill. A laser that spills by itself is only kept from spilling more."""
        return max(MAX_SPILL, 1.001 * self._spill(self.ranges.start).fraction)

    def own_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        if not self._spill(unknowns * self.scale).fraction > self._max_spill:
            return super().own_limits(unknowns, origin)
        spill = self._spill(origin * self.scale)
        row = self._pull_back_light(origin * self.scale, spill.cotangent) * self.scale / spill.fraction
        return row[None], np.log([spill.fraction / self._max_spill])

    def own_binding(self, unknowns: Real) -> list[str]:
        is_binding = self.size and self._spill(unknowns * self.scale).fraction >= 0.98 * self._max_spill
        return ["time.duration"] if is_binding else []

    def draw(self, random: np.random.Generator) -> Real:
        """Return a mask that is a smooth curve through at most a dozen random values, since rough masks spill."""
        count = len(self.pixels)
        depth = 10 ** -random.uniform()
        knots = np.linspace(0, count - 1, min(count, 12))
        at_knots = depth * random.uniform(size=(2, len(knots)))
        phases, losses = (np.interp(np.arange(count), knots, each) for each in at_knots)
        return np.concatenate([math.pi * (2 * phases - depth), 1 - losses])[: self.size] / self.scale

    def own_controls(self, controls: dict[str, float] | None) -> dict[str, float] | None:
        """Return a mask of any number of pixels stretched over these."""
        known = controls or {}
        stretched: dict[str, float] = {}
        for kind in ("phase", "transmission"):
            given = [known[name] for k in range(len(known)) if (name := f"{kind}_{k}") in known]
            if given:
                places = np.linspace(0, len(given) - 1, len(self.pixels))
                values = np.interp(places, range(len(given)), given)
                stretched |= {f"{kind}_{k}": value for k, value in enumerate(values)}
        return super().own_controls(stretched)

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        if pulse.controls is None:
            return {}
        return {"spill": self._spill(self.unknowns(pulse) * self.scale).fraction}

    def advice(self, system: System) -> Iterator[str]:
        yield from super().advice(system)
        spill = self._spill(self.ranges.start).fraction
        if spill > 5 * MAX_SPILL:
            yield (
                f"field: the laser's pulse spills into the taper with {spill:.1%} of its energy, which changes its "
                "spectrum. Raise time.duration."
            )
