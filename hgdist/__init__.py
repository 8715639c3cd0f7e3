"""Quantum optimal control of harmonic generation.

The names here, with `hgdist.analysis` and `hgdist.analysis.plots`, are the public interface, as far as
docs/python.md describes them. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hgdist.version import __version__

if TYPE_CHECKING:
    from hgdist.analysis.results import Results, open_results
    from hgdist.analysis.run_result import RunResult
    from hgdist.api import run
    from hgdist.campaign.model import Campaign, load_campaign
    from hgdist.errors import InputError
    from hgdist.optimize.single import maximize
    from hgdist.physics.field import Field
    from hgdist.physics.grid import Absorber, Axis, GridSystem
    from hgdist.physics.penalties import Penalties
    from hgdist.physics.problem import Problem
    from hgdist.physics.system import LevelSystem
    from hgdist.physics.targets import FinalTarget, PathTarget, SpectrumTarget

_HOMES = {
    "analysis.results": ("Results", "open_results"),
    "analysis.run_result": ("RunResult",),
    "api": ("run",),
    "campaign.model": ("Campaign", "load_campaign"),
    "errors": ("InputError",),
    "optimize.single": ("maximize",),
    "physics.field": ("Field",),
    "physics.grid": ("Absorber", "Axis", "GridSystem"),
    "physics.penalties": ("Penalties",),
    "physics.problem": ("Problem",),
    "physics.system": ("LevelSystem",),
    "physics.targets": ("FinalTarget", "PathTarget", "SpectrumTarget"),
}

__all__ = [
    "Absorber",
    "Axis",
    "Campaign",
    "Field",
    "FinalTarget",
    "GridSystem",
    "InputError",
    "LevelSystem",
    "PathTarget",
    "Penalties",
    "Problem",
    "Results",
    "RunResult",
    "SpectrumTarget",
    "__version__",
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
