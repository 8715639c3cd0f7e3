"""The results of `hgdist stress`: one JSON file for each run that it has tried."""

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
    """By the runs' ids. A damaged file counts as none: the next test writes it again."""
    found = {}
    for name in names_in_folder(folder.path / "stress"):
        path = folder.path / "stress" / name
        with suppress(ValueError, AttributeError):
            if (
                name.endswith(".json")
                and (stress := json.loads(with_retries(path.read_bytes, path, "read"))).keys() >= _KEYS
            ):
                found[path.stem] = stress
    return found


def kept_in_larger_model(stress: Stress | None) -> float:
    if not stress or stress["larger_model"] is None or not stress["target"]:
        return math.nan
    return stress["larger_model"] / stress["target"]
