"""A run's id: a hash of its resolved input, and of nothing else.

The first part, the *lineage*, leaves out the last stage's iteration limit, which the rest encodes. Runs of
one lineage take the same path, so a longer one can go on from where a shorter one ended.
"""

import hashlib
import json
from typing import Any

import numpy as np

from hgdist.campaign.schema import Stage
from hgdist.optimize.methods import Settings

LINEAGE = 14
_LIMITS = 16**6


def _plain(array: np.ndarray) -> dict[str, Any]:
    data = np.ascontiguousarray(array, dtype="<c16" if np.iscomplexobj(array) else "<f8")
    return {"shape": data.shape, "sha256": hashlib.sha256(data.tobytes()).hexdigest()}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_plain).encode()).hexdigest()


def iteration_limit(stages: list[Stage]) -> int:
    return stages[-1]["optimizer"].get("max_iterations", Settings.max_iterations)


def with_limit(stages: list[Stage], limit: int | None) -> list[Stage]:
    """The stages with another limit on the last one; None for the default."""
    optimizer = {key: value for key, value in stages[-1]["optimizer"].items() if key != "max_iterations"}
    if limit not in (None, Settings.max_iterations):
        optimizer["max_iterations"] = limit
    return [*stages[:-1], stages[-1] | {"optimizer": optimizer}]


def stages_digest(stages: list[Stage]) -> str:
    return digest(with_limit(stages, None))


def run_id(stages_hash: str, start: dict[str, Any], limit: int) -> str:
    lineage = digest([stages_hash, start])[:LINEAGE]
    return f"{lineage}{(limit + int(lineage, 16)) % _LIMITS:06x}"


def limit_of(identifier: str) -> int:
    return (int(identifier[LINEAGE:], 16) - int(identifier[:LINEAGE], 16)) % _LIMITS
