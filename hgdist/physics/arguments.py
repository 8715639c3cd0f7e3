"""This module lets the public classes take quantities with units, and lets a system remember its arguments."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from hgdist.errors import InputError, located
from hgdist.physics.checks import own
from hgdist.reading.python_values import NUMBER, Converter, is_pint

Class = TypeVar("Class", bound=type)


def _plain_number(given: Any) -> Any:
    """Convert an argument that takes no unit. Text stays, since it may be a name."""
    if is_pint(given) and not given.dimensionless:
        raise InputError(f"has the unit {given.units}, and takes none. Give it in atomic units.")
    return NUMBER(given) if is_pint(given) else given


def takes_units(table: str, *, remembers: bool = False, **converters: Converter) -> Callable[[Class], Class]:
    """Return a class decorator that converts the named arguments to atomic units before `__init__` sees them.

    Errors name the argument as a key of `table`. With `remembers`, each object keeps a copy of its converted arguments
    in the attribute `arguments`, from which an equal object can be made.
    """

    def decorate(cls: Class) -> Class:
        initialise = cls.__init__  # type: ignore[misc]
        signature = inspect.signature(initialise)

        def converted(name: str, given: Any) -> Any:
            with located(f"{table}.{name}: " if table else f"{name}: "):
                return converters.get(name, _plain_number)(given)

        @wraps(initialise)
        def __init__(self: Any, /, *positional: Any, **named: Any) -> None:
            if positional:
                _, *pairs = signature.bind(self, *positional, **named).arguments.items()
                named = dict(pairs)
            arguments = {name: converted(name, given) for name, given in named.items()}
            if remembers:
                self.arguments = arguments = own(arguments)
            initialise(self, **arguments)

        cls.__init__ = __init__  # type: ignore[misc]
        return cls

    return decorate
