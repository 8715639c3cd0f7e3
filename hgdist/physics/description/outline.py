"""An outline is what the figures, the exports and the report need to know of a problem and its pulse.

It holds no code, so a run whose problem came from a user's function stores it. Other runs make it from their input.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.description.pulse_facts import PulseFacts, pulse_facts
from hgdist.physics.fields.interface import Pulse, component
from hgdist.physics.fields.shaped import ShapedSpace
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import AnyAtom, System
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.detector import BEAM
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.interface import Target
from hgdist.physics.terms.photons import PhotonTarget, check_radiates
from hgdist.physics.terms.power import PowerTarget
from hgdist.physics.terms.spectrum import SpectrumTarget
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import units


@dataclass(frozen=True, kw_only=True)
class _OtherTarget(Target):
    """An `_OtherTarget` stands for a target that has no band."""

    observable: Any = None

    def check(self, system: System, grid: TimeGrid) -> None:
        """Accept everything, since this target is never evaluated."""


# Records name the kind of their target by these words. A subclass stands before its base.
_KINDS: dict[str, type[Target]] = {
    "photons": PhotonTarget,
    "burst": BurstTarget,
    "power": PowerTarget,
    "spectrum": SpectrumTarget,
    "other": _OtherTarget,
}


def _sampled_target(target: Target, grid: TimeGrid) -> dict[str, Any]:
    """Return the kind and the arguments of a like target, with samples in place of every function."""
    kind = next((name for name, cls in _KINDS.items() if isinstance(target, cls)), "other")
    observable = target.observable if isinstance(target.observable, str | None) else "an operator"
    plain: dict[str, Any] = {"kind": kind, "observable": observable}
    if kind == "other":
        return plain
    assert isinstance(target, EmissionTarget)
    plain["polarisation"] = target.polarisation
    if target.detector != BEAM:
        plain["detector"] = target.detector
    plain["window"] = target.gate(grid).window
    if isinstance(target, PhotonTarget):
        if target.harmonic is None:
            return plain | {"band": [float(each) for each in target.edges], "flat": bool(target.flat)}
        numbers = {name: float(getattr(target, name)) for name in ("harmonic", "fundamental")}
        return plain | numbers | {"flat": bool(target.flat)}
    if isinstance(target, BurstTarget) and target.weight is not None:
        plain["weight"] = checks.sample(target.weight, "target.weight", t=grid.times)
    suppressed = target.suppressed_on(grid)
    return plain | {"filter": np.where(suppressed > 0, -suppressed, target.band_on(grid))}  # type: ignore[arg-type]


def _mask_frequencies(shaper: ShapedSpace) -> Real:
    """Return frequencies from the first pixel to the last, with at least 4 steps per pixel and 1000 in all."""
    gaps = len(shaper.pixels) - 1
    steps_per_gap = max(4, math.ceil(1000 / gaps))
    return np.linspace(shaper.pixels[0], shaper.pixels[-1], gaps * steps_per_gap + 1)


def _mask(problem: Problem, pulse: Pulse) -> list[tuple[str, Real]]:
    """Return the named columns of each pulse shaper's mask: its phase and its transmission, against the wavelength.

    The mask is sampled at each pixel, and closely enough between the pixels for linear interpolation.
    """
    space = problem.space
    parts = dict(enumerate(space.parts))
    shapers = {row: part for row, part in parts.items() if isinstance(part, ShapedSpace) and part.size}
    if not shapers:
        return []
    samples = [_mask_frequencies(shaper) for shaper in shapers.values()]
    frequencies = np.unique(np.concatenate(samples))[::-1]  # The wavelengths then ascend.
    columns = [("wavelength (nm)", units.frequency_of(frequencies) / units.size_of("nm"))]
    for row, shaper in shapers.items():
        phase, modulus = shaper.mask(shaper.unknowns(component(pulse, row)) * shaper.scale, frequencies)
        axis = "_y" if row else ""
        columns += [(f"phase{axis} (rad)", phase), (f"transmission{axis}", modulus.clip(0, 1))]
    return columns


def _why_no_photons(problem: Problem) -> str:
    try:
        check_radiates(problem.system, problem.target.observable)
    except InputError as error:
        return str(error)
    return ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Outline:
    """An `Outline` describes a problem and one of its pulses, in atomic units. Records store it by these names."""

    grid: TimeGrid
    target: Target
    field_band: Real | None  # the filter of a free field, at the grid's frequencies
    is_atom: bool
    why_no_photons: str  # empty if the system's response can be counted as photons
    fundamental: float  # the frequency of which harmonic orders are counted, or NaN if there is no field
    combine: str  # empty without an ensemble
    intensities: list[float]  # those of the ensemble's members, if it spreads them
    has_ionisation_limit: bool
    data_sheets: dict[str, dict[str, Any]]
    facts: PulseFacts | None
    mask: list[tuple[str, Real]]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, problem: Problem, pulse: Pulse) -> Self:
        """Return the outline of a problem. That takes no propagation."""
        ensemble = problem.effective_ensemble
        named = problem.target.fundamental if isinstance(problem.target, PhotonTarget) else None
        return cls(
            grid=problem.grid,
            target=problem.target,
            field_band=problem.space.band(),
            is_atom=isinstance(problem.system, AnyAtom),
            why_no_photons=_why_no_photons(problem),
            fundamental=float(named or problem.space.fundamental(pulse)),
            combine=ensemble.combine if problem.ensemble else "",
            intensities=[] if ensemble.intensity is None else ensemble.spreads.intensity.members.values,
            has_ionisation_limit=bool(problem.penalties.max_ionisation),
            data_sheets=problem.space.data_sheets(pulse),
            facts=pulse_facts(problem, pulse),
            mask=_mask(problem, pulse),
        )

    def to_plain(self) -> dict[str, Any]:
        """Return the outline as a record stores it. JSON has no NaN, so what may be one is an array."""
        plain = {name: value for name, value in vars(self).items() if name != "grid"}
        return plain | {
            "target": _sampled_target(self.target, self.grid),
            "fundamental": np.array([self.fundamental]),
            "facts": self.facts and np.array(self.facts, float),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any], grid: TimeGrid) -> Self:
        """Return the outline that `to_plain` has stored."""
        target = dict(plain["target"])
        facts = None if plain["facts"] is None else PulseFacts(*plain["facts"].tolist())
        made: dict[str, Any] = {"grid": grid, "facts": facts, "fundamental": plain["fundamental"].item()}
        made["target"] = _KINDS[target.pop("kind")](**target)
        return cls(**plain | made)
