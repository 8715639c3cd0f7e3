"""This module turns the user's input into arrays, and checks them.

Each `InputError` begins with the `key` under which the value was given, and says what was found and what is required.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect_numbers, located
from hgdist.reading.python_values import is_pint

# A `Profile` is a constant, the values on a grid, or a function that takes the grid's coordinates as NumPy arrays.
Profile: TypeAlias = ArrayLike | Callable[..., Any]


def own(given: Any) -> Any:
    """Return a copy that the caller cannot change. QuTiP's objects and sparse matrices become arrays."""
    if type(given) in (list, tuple):
        return [own(each) for each in given] if isinstance(given, list) else tuple(map(own, given))
    if isinstance(given, dict):
        return {key: own(each) for key, each in given.items()}
    if is_pint(given):
        raise InputError(f"a value has the unit {given.units} where none is taken. Give it in atomic units.")
    for method in ("full", "toarray"):
        if callable(getattr(type(given), method, None)):
            return np.array(getattr(given, method)())
    if hasattr(given, "__array__") and not isinstance(given, np.generic):
        return np.array(given)
    return given


class OwnsArguments:
    """`OwnsArguments` makes a frozen dataclass copy its arguments, which are read long after the user gave them."""

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            object.__setattr__(self, name, own(given))


def numbers(given: Any, key: str) -> Complex:
    """Return the input as an array of floats, or of complex numbers if its type is complex."""
    with located(f"{key}: "):
        plain = given if isinstance(given, np.ndarray) else own(given)
    try:
        values = np.asarray(plain)
    except ValueError:
        raise InputError(f"{key}: its rows differ in length. Give every row the same number of entries.") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"{key}: expected numbers, found {type(given).__name__}.")
    return values.astype(complex if values.dtype.kind == "c" else float)


def sample(profile: Profile, key: str, *, real: bool = True, **coordinates: Real) -> np.ndarray:
    """Return the values of `profile` at the named coordinates, which all have one shape.

    The values must be finite. With `real`, an imaginary part beyond rounding is an error too.
    """
    shape = next(iter(coordinates.values())).shape
    with np.errstate(all="ignore"):
        values = numbers(profile(*coordinates.values()) if callable(profile) else profile, key)
    if values.ndim == 0:
        values = np.full(shape, values)
    if values.shape != shape:
        raise InputError(f"{key}: has the shape {values.shape}, and its grid has the shape {shape}.")

    def place(index: np.integer) -> str:
        return ", ".join(f"{name} = {axis.flat[index]:.6g}" for name, axis in coordinates.items())

    if not np.isfinite(values).all():
        index = np.argmin(np.isfinite(values))
        found = "NaN" if np.isnan(values.flat[index]) else "infinite"
        raise InputError(f"{key}: is {found} at {place(index)}. It must be finite on the whole grid.")
    if real and np.iscomplexobj(values):
        index = np.argmax(np.abs(values.imag))
        if abs(values.imag.flat[index]) > 1e-12 * np.abs(values).max():
            raise InputError(
                f"{key}: is complex ({values.flat[index]:.4g} at {place(index)}), and must be real. A root or "
                "logarithm of a negative number is complex: use real(...) or abs(...) if you mean that."
            )
        values = values.real.copy()
    return values


def non_negative(profile: Profile, key: str, **coordinate: Real) -> Real:
    """Return the values of a weight along one named coordinate. None of them may be negative."""
    values = sample(profile, key, real=True, **coordinate)
    if values.size and values.min() < 0:
        ((name, axis),) = coordinate.items()
        raise InputError(
            f"{key}: is negative ({values.min():.4g} at {name} = {axis[values.argmin()]:.6g}). "
            "It is a weight, and must be zero or positive everywhere."
        )
    return values


def finite(given: Any, key: str) -> Complex:
    """Return the input as an array, in which no entry may be NaN or infinite."""
    values = numbers(given, key)
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"{key}: the entry {place} is NaN or infinite. Every entry must be a finite number.")
    return values


def hermitian(given: Any, key: str, size: int | None = None) -> Complex:
    """Return the input as an exactly Hermitian matrix, which must have `size` rows if that is given."""
    if callable(given) or isinstance(given, str):
        raise InputError(f"{key}: a level system needs a matrix here: a list of rows, or a file's path.")
    matrix = finite(given, key)
    wanted = size or (len(matrix) if matrix.ndim else 1)
    if matrix.shape != (wanted, wanted):
        found = " by ".join(map(str, matrix.shape)) if matrix.ndim > 1 else f"one row of {matrix.size}"
        raise InputError(f"{key}: is {found}, and must be {wanted} by {wanted}: a row and a column for each level.")
    deviation = np.abs(matrix - matrix.conj().T)
    # The tolerance allows for single precision, which rounds to about 1e-7. An offset on the diagonal, such as a total
    # energy, widens it only if the input's type really is single precision.
    is_single_precision = getattr(given, "dtype", None) in (np.float32, np.complex64)
    offset = 0 if is_single_precision else np.trace(matrix) / wanted
    tolerance = 2e-6 * np.abs(matrix - offset * np.eye(wanted)).max() + 1e-10 * np.abs(matrix).max()
    if deviation.max() > tolerance:
        i, j = np.unravel_index(deviation.argmax(), deviation.shape)
        raise InputError(
            f"{key}: is not Hermitian. The entry [{i}][{j}] is {matrix[i, j]:.8g} and [{j}][{i}] is "
            f"{matrix[j, i]:.8g}, a deviation of {deviation.max():.3g}. Make each the complex conjugate of the other."
        )
    return (matrix + matrix.conj().T) / 2


def check_accuracy(accuracy: float) -> None:
    """Raise an `InputError` unless this can be the value of time.accuracy."""
    expect_numbers(accuracy=accuracy)
    if not 1e-10 <= accuracy <= 0.1:
        raise InputError(f"time.accuracy: is {accuracy:g}. It is relative: give from 1e-10 to 0.1.")
