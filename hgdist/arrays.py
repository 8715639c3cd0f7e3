"""This module names the two kinds of array in the numerics, real and complex, and their two precisions."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The element types are left open: numpy's stubs lose track of them in most arithmetic.
Real: TypeAlias = NDArray[Any]
Complex: TypeAlias = NDArray[Any]

DOUBLE = "double"
SINGLE = "single"
# This gives the type of a complex number in each precision.
PRECISIONS: dict[str, type[np.complexfloating[Any, Any]]] = {DOUBLE: np.complex128, SINGLE: np.complex64}
# In single precision, an entry below this is set to zero. Its products would be subnormal numbers, which are slow.
NEGLIGIBLE_IN_SINGLE = 1e-12


def as_reals(values: Complex) -> Real:
    """Return a view in which the last axis holds each real part and then its imaginary part."""
    return values.view(values.real.dtype)


def rounded(constants: Complex, precision: str) -> Complex:
    """Return a contiguous real or complex array in this precision. Its largest entries must be of the order of 1."""
    if precision == DOUBLE:
        return np.ascontiguousarray(constants)
    out = np.array(constants, np.complex64 if np.iscomplexobj(constants) else np.float32, order="C")
    parts = as_reals(out)
    parts[np.abs(parts) < NEGLIGIBLE_IN_SINGLE] = 0
    return out


def in_each_precision(constants: Complex) -> dict[np.dtype[Any], Complex]:
    """Return what `rounded` gives in each precision, by the type of the complex states that it is to act on."""
    return {np.dtype(dtype): rounded(constants, precision) for precision, dtype in PRECISIONS.items()}
