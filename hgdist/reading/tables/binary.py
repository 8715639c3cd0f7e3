"""This module reads arrays from the files of numpy, scipy and MATLAB.

No pickle is loaded, and a file's header cannot make the reader allocate much memory.
"""

import io
import math
import re
import struct
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hgdist import limits
from hgdist.errors import InputError, shown, suggest
from hgdist.reading.tables.text import Table

Arrays = dict[str, Any]

MAT_HEADER_BYTES = 128
_MAT_OTHERS = ("cell", "struct", "char", "object", "function", "opaque")
_REFUSED = 2  # The child process that reads a .mat file ends with this status if the file is valid, and cannot be used.


def _several_arrays(names: list[str]) -> InputError:
    return InputError(
        f'holds the arrays {", ".join(map(shown, names[:20]))}. Pick one: {{ file = "...", name = "{names[0]}" }}.'
    )


def _check_size(shape: tuple[int, ...]) -> None:
    """Raise an `InputError` if an array of floats of this shape is beyond the limit of a table."""
    if math.prod(shape) > limits.TABLE_BYTES // 8:
        raise InputError(f"holds an array of shape {shape}, which is beyond the limit of a table. Save a smaller one.")


def _read_npy(content: bytes) -> np.ndarray:
    """Return the array in a .npy file as a view of its bytes, so that a false header allocates nothing."""
    file = io.BytesIO(content)
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError("holds Python objects (pickles are never loaded). Save an array of numbers.")
    return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape, order="F" if fortran else "C")


def _from_npy(content: bytes, name: str | None) -> Arrays:
    """Return a .npy file's one array, or each field of a structured array by its name."""
    array = _read_npy(content)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}


def _dense(array: Any) -> np.ndarray:
    """Return an array in dense form, checking the size and the format of a sparse one first."""
    if not hasattr(array, "toarray"):
        return array
    _check_size(array.shape)
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
    return array.toarray()


def _from_npz(content: bytes, name: str | None) -> Arrays:
    """Return the array of this name in a .npz file, or else all its arrays, or the one sparse matrix that it holds."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not all(each.endswith(".npy") for each in archive.namelist()):
            raise InputError("is not a text file. Save it as plain text (for a spreadsheet: as CSV).")
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        if name in members:
            members = {name: members[name]}
        _check_size((sum(member.file_size for member in members.values()) // 8,))
        arrays = {}
        for key, member in members.items():
            try:
                arrays[key] = _read_npy(archive.read(member))
            except InputError:
                if len(members) == 1:  # Beside arrays of numbers, Python objects are passed over.
                    raise
    if {"format", "shape", "data"} <= arrays.keys():
        from scipy.sparse import load_npz

        return {"": _dense(load_npz(io.BytesIO(content)))}
    return arrays


def _is_mat_version_4(content: bytes) -> bool:
    """Return whether a file begins as MATLAB's oldest format does: five integers, and then a variable's name."""
    for order in "<>" if len(content) > 20 else "":
        code, rows, columns, is_complex, length = struct.unpack_from(f"{order}5i", content)
        is_header = 0 <= code < 5000 and min(rows, columns) >= 0 and is_complex in (0, 1) and 1 < length <= 64
        if is_header and re.fullmatch(rb"[A-Za-z]\w*\0", content[20 : 20 + length]):
            return True
    return False


def _mat_variables(content: bytes) -> Iterator[bytes]:
    """Yield each variable of a .mat file as a file of its own, since scipy cannot list a file that holds an object."""
    if _is_mat_version_4(content):
        yield content
        return
    header = content[:MAT_HEADER_BYTES]
    order = ">" if header.endswith(b"MI") else "<"
    start = MAT_HEADER_BYTES
    while start < len(content):
        end = start + 8 + struct.unpack_from(f"{order}2I", content, start)[1]
        if end > len(content):
            raise ValueError("it is cut short")
        yield header + content[start:end]
        start = end


def _from_mat_in_process(content: bytes, name: str | None) -> Arrays:
    """Return the numeric variable of this name in a .mat file, or else all of them, read in this process."""
    from scipy.io import loadmat, whosmat

    found: dict[str, tuple[tuple[int, ...], bytes]] = {}
    has_objects = False
    for part in _mat_variables(content):
        try:
            listed = whosmat(io.BytesIO(part))
        except TypeError:  # This is a string, a table or another object, unless the file is damaged.
            has_objects = True
        else:
            found |= {key: (shape, part) for key, shape, kind in listed if kind not in _MAT_OTHERS and key[:2] != "__"}
    if has_objects and not found:
        raise ValueError("it holds only objects, such as tables, or is damaged")
    if name is not None:
        if name not in found:
            raise InputError(f"holds no array called {shown(name)}. {suggest(name, found)}")
        found = {name: found[name]}
    if sum(math.prod(shape) for shape, _ in found.values()) > limits.TABLE_BYTES // 8 and len(found) > 1:
        raise _several_arrays(list(found))
    for shape, _ in found.values():
        _check_size(shape)
    return {key: _dense(loadmat(io.BytesIO(part), variable_names=[key])[key]) for key, (_, part) in found.items()}


def convert_mat(name: str | None) -> None:
    """Convert a .mat file on standard input to a .npz file on standard output, or exit with a one-line error."""
    try:
        arrays = _from_mat_in_process(sys.stdin.buffer.read(), name)
        buffer = io.BytesIO()
        np.savez(buffer, **{f"array {key}": array for key, array in arrays.items()})
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(_REFUSED)
    except Exception as error:  # scipy raises many kinds of error on a damaged file.
        sys.exit(str(error))
    sys.stdout.buffer.write(buffer.getvalue())


def _from_mat(content: bytes, name: str | None) -> Arrays:
    """Return the numeric variables of a .mat file, read in a child process as a damaged file can crash scipy."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("is a MATLAB file of version 7.3, which is HDF5. Save it with the option '-v7'.")
    script = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import convert_mat; convert_mat({name!a})"
    try:
        process = subprocess.run([sys.executable, "-W", "ignore", "-c", script], input=content, capture_output=True)
    except OSError:  # This site allows no further process.
        return _from_mat_in_process(content, name)
    message = process.stderr.decode(errors="replace").strip()
    if process.returncode == _REFUSED:
        raise InputError(message)
    if process.returncode:
        raise ValueError(message[-200:] or "it crashed its reader")
    return {key.removeprefix("array "): array for key, array in _from_npz(process.stdout, None).items()}


def _from_matrix_market(content: bytes, name: str | None) -> Arrays:
    from scipy.io import mminfo, mmread

    rows, columns, entries, *_ = mminfo(io.BytesIO(content))
    _check_size((max(rows * columns, entries),))
    return {"": _dense(mmread(io.BytesIO(content)))}


# Each format's name and reader are found by the bytes that its files begin with.
_FORMATS: dict[bytes, tuple[str, Callable[[bytes, str | None], Arrays]]] = {
    b"\x93NUMPY": (".npy", _from_npy),
    b"PK\x03\x04": (".npz", _from_npz),
    b"MATLAB 5.0": (".mat", _from_mat),
    b"MATLAB 7.3": (".mat", _from_mat),
    b"%%MatrixMarket": ("Matrix Market", _from_matrix_market),
}


def _as_table(arrays: Arrays, name: str | None, allows_gaps: bool) -> Table:
    """Return the one array, or the one called `name`, as a table. Vectors of one length become its columns."""
    # Beside other arrays, a scalar is taken for a setting and left out.
    min_size = 2 if len(arrays) > 1 else 1
    arrays = {key: array for key, array in arrays.items() if array.dtype.kind in "biufc" and array.size >= min_size}
    if name is not None:
        if name not in arrays:
            raise InputError(f"holds no array called {shown(name)}. {suggest(name, arrays)}")
        arrays = {name: arrays[name]}
    if not arrays:
        raise InputError("holds no array of numbers. Save one.")
    (first_name, first), *others = arrays.items()
    if all(array.size == first.size == max(array.shape, default=1) for array in arrays.values()):
        values = np.column_stack([array.ravel() for array in arrays.values()])
        header = list(arrays)
    elif others:
        raise _several_arrays(list(arrays))
    else:
        values = first
        header = []
    if not (values.ndim == 2 and (allows_gaps or np.isfinite(values).all())):
        raise InputError(
            f"holds an array of shape {first.shape}, or NaN or infinity. It must be a table of finite numbers."
        )
    values = values.astype(complex) if values.imag.any() else values.real.astype(float)
    values[~np.isfinite(values)] = np.nan
    return Table(values, [key.removeprefix("arr_") for key in header], "" if header else first_name)


def binary_table(content: bytes, suffix: str, name: str | None, allows_gaps: bool = False) -> Table | None:
    """Return the table in a file of one of the known formats, or None if the file may be plain text."""
    for magic, (title, read) in _FORMATS.items():
        if content.startswith(magic) or suffix == title == ".npy" or (title == ".mat" and _is_mat_version_4(content)):
            try:
                with warnings.catch_warnings(action="ignore"):
                    arrays = read(content, name)
            except InputError:
                raise
            except Exception as error:  # These libraries raise many kinds of error on a damaged file.
                raise InputError(f"is not a valid {title} file ({error}). Write it again.") from None
            return _as_table(arrays, name, allows_gaps)
    return None
