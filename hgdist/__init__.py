"""hgdist is a distributed batch engine for the quantum optimal control of harmonic generation.

The names here, with `hgdist.analysis` and `hgdist.analysis.plots`, are the public interface, as far as
docs/reference/api.md lists them. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hgdist.version import __version__

if TYPE_CHECKING:
    from hgdist.analysis.results import Results, open_results
    from hgdist.analysis.run_result import RunResult
    from hgdist.api import run
    from hgdist.campaign.loading import Campaign, load_campaign
    from hgdist.errors import InputError
    from hgdist.optimize.single import maximize
    from hgdist.physics.accuracy.gradient import check_gradient
    from hgdist.physics.ensembles.ensemble import Ensemble
    from hgdist.physics.fields.control import Control
    from hgdist.physics.fields.free.form import Field
    from hgdist.physics.fields.pulses.form import Pulses
    from hgdist.physics.fields.pulses.laser_pulse import LaserPulse
    from hgdist.physics.fields.shaped import Laser, Shaper
    from hgdist.physics.fields.waveform import Waveform
    from hgdist.physics.gas.arguments import Gas
    from hgdist.physics.problem import Problem
    from hgdist.physics.systems.atom import Atom
    from hgdist.physics.systems.decaying import OpenSystem
    from hgdist.physics.systems.grid import Absorber, Axis, GridSystem
    from hgdist.physics.systems.levels import LevelSystem
    from hgdist.physics.systems.strong_field.atom import StrongFieldAtom
    from hgdist.physics.terms.burst import BurstTarget
    from hgdist.physics.terms.final import FinalTarget
    from hgdist.physics.terms.path import PathTarget
    from hgdist.physics.terms.penalties import Penalties
    from hgdist.physics.terms.photons import PhotonTarget
    from hgdist.physics.terms.power import PowerTarget
    from hgdist.physics.terms.response import ResponseTarget
    from hgdist.physics.terms.spectrum import SpectrumTarget

_HOMES = {
    "analysis.results": ("Results", "open_results"),
    "analysis.run_result": ("RunResult",),
    "api": ("run",),
    "campaign.loading": ("Campaign", "load_campaign"),
    "errors": ("InputError",),
    "optimize.single": ("maximize",),
    "physics.fields.free.form": ("Field",),
    "physics.problem": ("Problem",),
    "physics.systems.grid": ("Absorber", "Axis", "GridSystem"),
    "physics.systems.levels": ("LevelSystem",),
    "physics.terms.final": ("FinalTarget",),
    "physics.terms.path": ("PathTarget",),
    "physics.terms.penalties": ("Penalties",),
    "physics.terms.spectrum": ("SpectrumTarget",),
    "physics.fields.shaped": ("Laser", "Shaper"),
    "physics.fields.control": ("Control",),
    "physics.fields.waveform": ("Waveform",),
    "physics.terms.burst": ("BurstTarget",),
    "physics.terms.power": ("PowerTarget",),
    "physics.systems.atom": ("Atom",),
    "physics.systems.strong_field.atom": ("StrongFieldAtom",),
    "physics.ensembles.ensemble": ("Ensemble",),
    "physics.systems.decaying": ("OpenSystem",),
    "physics.fields.pulses.form": ("Pulses",),
    "physics.fields.pulses.laser_pulse": ("LaserPulse",),
    "physics.terms.photons": ("PhotonTarget",),
    "physics.terms.response": ("ResponseTarget",),
    "physics.accuracy.gradient": ("check_gradient",),
    "physics.gas.arguments": ("Gas",),
}

__all__ = [
    "Absorber",
    "Atom",
    "Axis",
    "BurstTarget",
    "Campaign",
    "Control",
    "Ensemble",
    "Field",
    "FinalTarget",
    "Gas",
    "GridSystem",
    "InputError",
    "Laser",
    "LaserPulse",
    "LevelSystem",
    "OpenSystem",
    "PathTarget",
    "Penalties",
    "PhotonTarget",
    "PowerTarget",
    "Problem",
    "Pulses",
    "ResponseTarget",
    "Results",
    "RunResult",
    "Shaper",
    "SpectrumTarget",
    "StrongFieldAtom",
    "Waveform",
    "__version__",
    "check_gradient",
    "load_campaign",
    "maximize",
    "open_results",
    "run",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hgdist.{module}"), name)
    raise AttributeError(f"module 'hgdist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
