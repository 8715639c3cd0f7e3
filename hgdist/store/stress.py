"""This module stores the results of `hgdist stress`, the robustness test, as one JSON file for each tested run."""

import json
import math
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from hgdist.physics.accuracy.diagnostics import assessments
from hgdist.retry import names_in_folder, with_retries
from hgdist.store.atomic import write_atomically
from hgdist.store.columns import Columns
from hgdist.store.folder import Folder

Stress: TypeAlias = dict[str, Any]
_KEYS = {"target", "larger_model", "intensity", "phase", "detuning", "noise"}


def write_stress(folder: Folder, identifier: str, stress: Stress) -> None:
    write_atomically(folder.path / "stress" / f"{identifier}.json", json.dumps(stress).encode())


def read_stress(folder: Folder) -> dict[str, Stress]:
    """Return the stored results by run id. A damaged file is skipped, since the next test writes it again."""
    found = {}
    for name in names_in_folder(folder.path / "stress"):
        if not name.endswith(".json"):
            continue
        path = folder.path / "stress" / name
        with suppress(ValueError, AttributeError):
            stress = json.loads(with_retries(path.read_bytes, path, "read"))
            if stress.keys() >= _KEYS:
                found[path.stem] = stress
    return found


def kept_in_larger_model(stress: Stress | None) -> float:
    """Return the fraction of the target term that remains in a larger model, or NaN if that is unknown."""
    if not stress or stress["larger_model"] is None or not stress["target"]:
        return math.nan
    return stress["larger_model"] / stress["target"]


def with_stress(columns: Columns, stressed: dict[str, Stress]) -> Columns:
    """Return the columns with the outcome of each test's larger model, and the doubts and the trust that follow."""
    kept = np.array([kept_in_larger_model(stressed.get(run)) for run in columns["run"]], float)
    columns = columns | {"larger_model": kept}
    return columns | assessments(columns) if stressed else columns
