"""This module computes a run's id, which is a hash of its resolved input and of the revisions of its physics.

An id has 20 hexadecimal digits. The first 14, the *lineage*, hash everything but the last stage's iteration limit. The
other six are (limit + lineage) mod 16**6. Runs of one lineage take the same path, so a longer one can continue from
where a shorter one ended.
"""

import hashlib
import json
import re
from typing import Any

import numpy as np

from hgdist.campaign.schema import Stage
from hgdist.physics import problem
from hgdist.physics.gas import system as gas
from hgdist.physics.systems import atom
from hgdist.physics.systems.strong_field import atom as strong_field

LINEAGE = 14
_LIMIT_MODULUS = 16**6
# What is hashed is rounded, since processors differ in the last bits of a power, an exponential or a fit.
_LONG_NUMBER = re.compile(r"(?<![\d.])(?=[\d.]{14})\d+\.\d+(?:e[-+]?\d+)?")
# An array with more entries counts as measured data, whose errors are relative to its largest entry.
_MAX_WRITTEN_ENTRIES = 256


def present_revisions() -> dict[str, int]:
    """Return the revision of each part of the physics."""
    return {"core": problem.REVISION, "atom": atom.REVISION, "strong-field": strong_field.REVISION, "gas": gas.REVISION}


def is_outdated(revisions: dict[str, int]) -> bool:
    """Return whether any of these revisions differs from the present one."""
    return not revisions.items() <= present_revisions().items()


def revisions_of(approximation: str | None, has_gas: bool, scout: bool | str) -> dict[str, int]:
    """Return the revisions that a problem rests on. `approximation` is that of its atom, if it has one."""
    is_strong_field = approximation in strong_field.APPROXIMATIONS or isinstance(scout, str)
    is_used = {"core": True, "atom": approximation is not None, "strong-field": is_strong_field, "gas": has_gas}
    return {name: revision for name, revision in present_revisions().items() if is_used[name]}


def _array_fingerprint(array: np.ndarray) -> list[Any]:
    """Return what stands for an array in a hash: its shape, and its entries or the SHA-256 of their leading bits."""
    parts = np.array([array.real, array.imag], float) if np.iscomplexobj(array) else array.astype(float)
    if array.size <= _MAX_WRITTEN_ENTRIES:
        return [array.shape, parts.tolist()]
    exponent = int(np.frexp(1.1 * np.abs(parts[np.isfinite(parts)]).max(initial=0))[1])
    rounded = np.rint(np.ldexp(parts, 32 - exponent)) + 0.0
    return [array.shape, exponent, hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()]


def digest(value: Any) -> str:
    """Return the SHA-256 of plain data, with numbers and those in formulas rounded to 12 digits. It may hold arrays."""
    text = json.dumps(value, sort_keys=True, default=_array_fingerprint)
    return hashlib.sha256(
        _LONG_NUMBER.sub(lambda number: repr(float(f"{float(number[0]):.12g}")), text).encode()
    ).hexdigest()


def iteration_limit(stages: list[Stage]) -> int:
    """Return the last stage's limit on iterations."""
    return stages[-1]["optimizer"]["max_iterations"]


def with_limit(stages: list[Stage], limit: int | None) -> list[Stage]:
    """Return the stages with another iteration limit on the last one."""
    return [*stages[:-1], stages[-1] | {"optimizer": stages[-1]["optimizer"] | {"max_iterations": limit}}]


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
