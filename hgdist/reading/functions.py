"""This module defines the functions and operators that a formula may use.

All work element by element on floating-point numbers, so none can take unbounded time or memory, as a power of Python
integers can.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hgdist.errors import InputError


class Function(NamedTuple):
    """A `Function` holds the implementation of a formula's function, and its number of arguments."""

    evaluate: Callable[..., Any]
    arity: int


def _as_real(value: Any) -> Any:
    """Return a value as a real one that can be compared, or raise an `InputError` if it is complex."""
    if np.any(np.imag(value)):
        raise InputError("step, band, min and max need real arguments, and one is complex.")
    return np.real(value)


def _power(base: Any, exponent: Any) -> Any:
    """Return a power's principal value. Adding 0j also clears a negative zero, which would pick the other branch."""
    if np.iscomplexobj(base) or (np.any(base < 0) and np.any(exponent != np.round(exponent))):
        base = base + 0j
    return np.power(base, exponent)


def _band(value: Any, low: Any, high: Any) -> Any:
    """Return 1 on the closed interval, and 0 outside. An edge on a grid point is inside, however it was rounded."""
    value = _as_real(value)
    low, high = _as_real(low), _as_real(high)
    return 1.0 * ((value >= low - 1e-13 * abs(low)) & (value <= high + 1e-13 * abs(high)))


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


_NUMPY_FUNCTIONS = (
    "exp",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "arctan",
    "arcsinh",
    "real",
    "imag",
    "abs",
    "conj",
    "sign",
)
_MAY_BE_COMPLEX = ("sqrt", "log", "log10", "log2", "arcsin", "arccos", "arctanh")

FUNCTIONS: dict[str, Function] = {
    **{name: Function(getattr(np, name), 1) for name in _NUMPY_FUNCTIONS},
    **{name: Function(getattr(np.emath, name), 1) for name in _MAY_BE_COMPLEX},
    "arccosh": Function(lambda z: np.arccosh(z + 0j), 1),
    "sech": Function(lambda z: 1 / np.cosh(z), 1),
    "erf": Function(_erf, 1),
    "step": Function(lambda z: 1.0 * (_as_real(z) >= 0), 1),
    "band": Function(_band, 3),
    "gauss": Function(lambda z, centre, sigma: np.exp(-0.5 * ((z - centre) / sigma) ** 2), 3),
    "min": Function(lambda a, b: np.minimum(_as_real(a), _as_real(b)), 2),
    "max": Function(lambda a, b: np.maximum(_as_real(a), _as_real(b)), 2),
    "neg": Function(np.negative, 1),
    "**": Function(_power, 2),
}
OPERATORS: dict[str, Callable[..., Any]] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
SYNONYMS = {
    **{"a" + name: "arc" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": "log",
    "re": "real",
    "im": "imag",
    "heaviside": "step",
    "minimum": "min",
    "maximum": "max",
    "pow": "**",
    "power": "**",
}
