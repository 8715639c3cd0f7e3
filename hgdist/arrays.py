"""This module names the two kinds of array in the numerics, real and complex."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The element types are left open: numpy's stubs lose track of them in most arithmetic.
Real: TypeAlias = NDArray[Any]
Complex: TypeAlias = NDArray[Any]
