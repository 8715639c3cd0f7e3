"""This module stores the results of `hgdist stress`, the robustness test, as one JSON file for each tested run."""

import json
import math
from contextlib import suppress
from typing import Any, TypeAlias

from hgdist.retry import names_in_folder, with_retries
from hgdist.store.atomic import write_atomically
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
