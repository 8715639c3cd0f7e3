"""This module reads arrays from the files of numpy, scipy and MATLAB.

No pickle is loaded, and a file's header cannot make the reader allocate much memory.
"""

import io
import math
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from hgdist import limits
from hgdist.errors import InputError, shown, suggest
from hgdist.reading.tables.text import Table

Arrays = dict[str, Any]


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


def _from_npy(content: bytes) -> Arrays:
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


def _from_npz(content: bytes) -> Arrays:
    """Return a .npz file's arrays by name, or the one sparse matrix that scipy has saved in it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError("is not a text file. Save it as plain text (for a spreadsheet: as CSV).")
        _check_size((sum(member.file_size for member in archive.infolist()) // 8,))
        arrays = {name.removesuffix(".npy"): _read_npy(archive.read(name)) for name in archive.namelist()}
    if {"format", "shape", "data"} <= arrays.keys():
        from scipy.sparse import load_npz

        return {"": _dense(load_npz(io.BytesIO(content)))}
    return arrays


def _from_mat_in_process(content: bytes) -> Arrays:
    """Return the numeric variables of a .mat file, read in this process."""
    from scipy.io import loadmat, whosmat

    listed = [entry for entry in whosmat(io.BytesIO(content)) if entry[2] not in ("cell", "struct", "char", "object")]
    _check_size((sum(math.prod(shape) for _, shape, _ in listed),))
    variables = loadmat(io.BytesIO(content), variable_names=[name for name, _, _ in listed])
    return {name: _dense(variables[name]) for name, _, _ in listed}


def convert_mat() -> None:
    """Convert a .mat file on standard input to a .npz file on standard output, or exit with a one-line error."""
    try:
        arrays = _from_mat_in_process(sys.stdin.buffer.read())
        buffer = io.BytesIO()
        np.savez(buffer, **{f"array {name}": array for name, array in arrays.items()})
    except Exception as error:  # scipy raises many kinds of error on a damaged file.
        sys.exit(str(error))
    sys.stdout.buffer.write(buffer.getvalue())


def _from_mat(content: bytes) -> Arrays:
    """Return the numeric variables of a .mat file, read in a child process as a damaged file can crash scipy."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("is a MATLAB file of version 7.3, which is HDF5. Save it with the option '-v7'.")
    script = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import convert_mat; convert_mat()"
    try:
        process = subprocess.run([sys.executable, "-W", "ignore", "-c", script], input=content, capture_output=True)
    except OSError:  # This site allows no further process.
        return _from_mat_in_process(content)
    if process.returncode:
        raise ValueError(process.stderr.decode(errors="replace").strip()[-200:] or "it crashed its reader")
    return {name.removeprefix("array "): array for name, array in _from_npz(process.stdout).items()}


def _from_matrix_market(content: bytes) -> Arrays:
    from scipy.io import mminfo, mmread

    rows, columns, entries, *_ = mminfo(io.BytesIO(content))
    _check_size((max(rows * columns, entries),))
    return {"": _dense(mmread(io.BytesIO(content)))}


# Each format's name and reader are found by the bytes that its files begin with.
_FORMATS: dict[bytes, tuple[str, Callable[[bytes], Arrays]]] = {
    b"\x93NUMPY": (".npy", _from_npy),
    b"PK\x03\x04": (".npz", _from_npz),
    b"MATLAB 5.0": (".mat", _from_mat),
    b"MATLAB 7.3": (".mat", _from_mat),
    b"%%MatrixMarket": ("Matrix Market", _from_matrix_market),
}


def _as_table(arrays: Arrays, name: str | None) -> Table:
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
        raise InputError(
            f"holds the arrays {', '.join(map(shown, list(arrays)[:20]))}. Pick one: "
            f'{{ file = "...", name = "{first_name}" }}.'
        )
    else:
        values = first
        header = []
    if not (values.ndim == 2 and np.isfinite(values).all()):
        raise InputError(
            f"holds an array of shape {first.shape}, or NaN or infinity. It must be a table of finite numbers."
        )
    values = values.astype(complex) if values.imag.any() else values.real.astype(float)
    return Table(values, [key.removeprefix("arr_") for key in header], "" if header else first_name)


def binary_table(content: bytes, suffix: str, name: str | None) -> Table | None:
    """Return the table in a file of one of the known formats, or None if the file may be plain text."""
    for magic, (title, read) in _FORMATS.items():
        if content.startswith(magic) or suffix == title == ".npy":
            try:
                with warnings.catch_warnings(action="ignore"):
                    arrays = read(content)
            except InputError:
                raise
            except Exception as error:  # These libraries raise many kinds of error on a damaged file.
                raise InputError(f"is not a valid {title} file ({error}). Write it again.") from None
            return _as_table(arrays, name)
    return None
