"""This module implements the small part of the Zarr 3 format that hgdist writes and reads itself.

Through the zarr library a record takes over ten times as long, and the chunks of the summary could not be kept from one
launch to the next. The tests open every kind of file with that library.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

# Series are nearly random bits, between stretches of zeros and NaN. A negative level finds the stretches alone.
_ZSTD: dict[str, Any] = {"level": -1, "checksum": True}


def array_metadata(
    dtype: np.dtype,
    shape: Sequence[int],
    chunk: Sequence[int],
    dimensions: Sequence[str],
    *,
    compressed: bool = False,
    meaning: str = "",
    unit: str | None = None,
) -> dict[str, Any]:
    """Return the content of an array's zarr.json. An array of text has the dtype `object`."""
    is_text = dtype.kind == "O"
    codecs: list[dict[str, Any]]
    if is_text:
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
    else:
        codecs = [{"name": "bytes", "configuration": {"endian": "little"}}]
    if compressed:
        codecs.append({"name": "zstd", "configuration": _ZSTD})
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(n, 1) for n in chunk]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"O": "", "b": False, "c": [0.0, 0.0], "f": "NaN"}.get(dtype.kind, 0),
        "codecs": codecs,
        "dimension_names": list(dimensions),
        "attributes": ({"long_name": meaning} if meaning else {}) | ({} if unit is None else {"units": unit}),
    }


def group_metadata(attributes: dict[str, Any], arrays: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the content of a group's zarr.json. It repeats the metadata of `arrays`, or else xarray would warn."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": consolidated}


def chunk_name(name: str, *indices: int, separator: str = ".") -> str:
    """Return the path of an array's chunk, relative to the group."""
    return separator.join([f"{name}/c", *map(str, indices)])


def compress(values: np.ndarray) -> bytes:
    """Return the bytes of a compressed chunk that holds `values`."""
    import numcodecs

    if values.dtype == object:
        return numcodecs.Zstd(**_ZSTD).encode(numcodecs.VLenUTF8().encode(values))
    return numcodecs.Zstd(**_ZSTD).encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))


def decompress(content: bytes, data_type: str) -> np.ndarray:
    """Return a compressed chunk's values as a flat array. Damage raises a `RuntimeError` or a `ValueError`."""
    import numcodecs

    plain = numcodecs.Zstd().decode(content)
    if data_type == "string":
        return numcodecs.VLenUTF8().decode(plain)
    return np.frombuffer(plain, np.dtype(data_type).newbyteorder("<"))
