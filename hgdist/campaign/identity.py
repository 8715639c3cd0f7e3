"""This module computes a run's id, which is a hash of its resolved input and of nothing else.

An id has 20 hexadecimal digits. The first 14, the *lineage*, hash everything but the last stage's iteration limit. The
other six are (limit + lineage) mod 16**6. Runs of one lineage take the same path, so a longer one can continue from
where a shorter one ended.
"""

import hashlib
import json
from typing import Any

import numpy as np

from hgdist.campaign.schema import Stage
from hgdist.optimize.methods import Settings

LINEAGE = 14
_LIMIT_MODULUS = 16**6


def _array_fingerprint(array: np.ndarray) -> dict[str, Any]:
    """Return what stands for an array in a hash: its shape, and the SHA-256 of its little-endian bytes."""
    data = np.ascontiguousarray(array, dtype="<c16" if np.iscomplexobj(array) else "<f8")
    return {"shape": data.shape, "sha256": hashlib.sha256(data.tobytes()).hexdigest()}


def digest(value: Any) -> str:
    """Return the SHA-256 of plain data, which may contain arrays. The order of keys has no effect."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_array_fingerprint).encode()).hexdigest()


def iteration_limit(stages: list[Stage]) -> int:
    """Return the last stage's limit on iterations."""
    return stages[-1]["optimizer"].get("max_iterations", Settings.max_iterations)


def with_limit(stages: list[Stage], limit: int | None) -> list[Stage]:
    """Return the stages with another iteration limit on the last one. None stands for the default."""
    optimizer = {key: value for key, value in stages[-1]["optimizer"].items() if key != "max_iterations"}
    if limit not in (None, Settings.max_iterations):
        optimizer["max_iterations"] = limit
    return [*stages[:-1], stages[-1] | {"optimizer": optimizer}]


def stages_digest(stages: list[Stage]) -> str:
    """Return the hash of the stages without the last one's iteration limit."""
    return digest(with_limit(stages, None))


def run_id(stages_hash: str, start: dict[str, Any], limit: int) -> str:
    """Return the id of the run with this `stages_digest`, start and iteration limit."""
    lineage = digest([stages_hash, start])[:LINEAGE]
    return f"{lineage}{(limit + int(lineage, 16)) % _LIMIT_MODULUS:06x}"


def limit_of(identifier: str) -> int:
    """Return the iteration limit that a run's id encodes."""
    return (int(identifier[LINEAGE:], 16) - int(identifier[:LINEAGE], 16)) % _LIMIT_MODULUS
