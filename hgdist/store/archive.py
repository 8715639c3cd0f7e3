"""This module stores nested plain data as one zipped Zarr group.

Arrays become Zarr arrays, and everything else becomes the group's attributes. The zip's checksums reveal any damage.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hgdist.errors import InputError
from hgdist.retry import with_retries
from hgdist.store.atomic import write_atomically
from hgdist.store.metrics import unit_of
from hgdist.store.zarr_format import array_metadata, chunk_name, group_metadata

FORMAT = 2
_ARRAY_KEY = "$array"


class DamagedError(Exception):
    """A `DamagedError` means that a stored file no longer holds what was written."""


class LaterFormatError(InputError):
    """A `LaterFormatError` means that a later release wrote the file, in a format that this one cannot read."""


def check_format(version: int, path: Path) -> None:
    """Raise a `LaterFormatError` if `version` is newer than this release's format."""
    if version > FORMAT:
        raise LaterFormatError(
            f"{path}: has the format {version}, and this hgdist reads up to {FORMAT}. Upgrade hgdist."
        )


def write_archive(path: Path, tree: dict[str, Any], dimensions: Mapping[str, str] | None = None) -> None:
    """Write `tree` to `path` atomically.

    `dimensions` maps the name of a one-dimensional array to an axis that it shares with others. Those are the series,
    and carry their units. Every other array has axes of its own.
    """
    buffer = io.BytesIO()
    arrays = {}
    shared_axes = dimensions or {}
    with zipfile.ZipFile(buffer, "w") as archive:

        def encode(value: Any, name: str) -> Any:
            """Write the arrays in `value` to the archive, and return `value` with a reference in place of each."""
            if isinstance(value, dict):
                return {key: encode(item, f"{name}.{key}" if name else key) for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [encode(item, f"{name}.{i}") for i, item in enumerate(value)]
            if not isinstance(value, np.ndarray):
                return value
            axes = [shared_axes[name]] if name in shared_axes else [f"{name}_{axis}" for axis in range(value.ndim)]
            unit = unit_of(name) if name in shared_axes else None
            arrays[name] = array_metadata(value.dtype, value.shape, value.shape, axes, unit=unit)
            archive.writestr(f"{name}/zarr.json", json.dumps(arrays[name]))
            archive.writestr(chunk_name(name, *[0] * value.ndim), value.astype(value.dtype.newbyteorder("<")).tobytes())
            return {_ARRAY_KEY: name, "shape": value.shape, "dtype": value.dtype.name}

        attributes = encode({"format": FORMAT} | tree, "")
        archive.writestr("zarr.json", json.dumps(group_metadata(attributes, arrays)))
    write_atomically(path, buffer.getvalue())


def _parse(file: BinaryIO, path: Path, arrays: bool) -> dict[str, Any]:
    """Return the tree in an open archive, or raise a `DamagedError`."""
    try:
        with zipfile.ZipFile(file) as archive:

            def decode(node: dict[str, Any]) -> Any:
                if not arrays or _ARRAY_KEY not in node:
                    return node
                # Only other programs need the array's metadata, but reading it verifies its checksum.
                archive.read(f"{node[_ARRAY_KEY]}/zarr.json")
                content = archive.read(chunk_name(node[_ARRAY_KEY], *[0] * len(node["shape"])))
                dtype = np.dtype(node["dtype"]).newbyteorder("<")
                return np.frombuffer(content, dtype).reshape(node["shape"]).copy()

            tree = json.loads(archive.read("zarr.json"), object_hook=decode)["attributes"]
            version = int(tree["format"])
    except MemoryError:
        raise
    except Exception as error:  # zipfile raises many kinds of error for a damaged file.
        raise DamagedError(f"{path} is damaged ({error})") from None
    check_format(version, path)
    return tree


def read_archive(path: Path, *, arrays: bool = True, optional: bool = False) -> dict[str, Any]:
    """Return the tree that `write_archive` stored at `path`.

    Without `arrays`, only the attributes are read and checked. If `optional`, a missing file raises a
    `FileNotFoundError` at once, and is not waited for.

    A `DamagedError` is raised only if a second, complete reading of the file also gives bad bytes. A failure to get the
    bytes at all is a `StorageError`.
    """
    with suppress(OSError, DamagedError), io.BytesIO(path.read_bytes()) if arrays else path.open("rb") as file:
        return _parse(file, path, arrays)
    expected_errors = [FileNotFoundError] if optional else []
    content = with_retries(path.read_bytes, path, "read", *expected_errors)
    return _parse(io.BytesIO(content), path, arrays)
