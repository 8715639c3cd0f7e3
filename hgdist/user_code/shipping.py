"""This module takes a user's problem to the workers. The pickle travels with the task, and is never stored."""

import builtins
import io
import marshal
import pickle
import sys
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hgdist.errors import InputError
from hgdist.physics.problem import Problem
from hgdist.user_code.origins import added_attributes, arguments_of, imports_within, is_users_module

NEEDS_CAMPAIGN = (
    "This run's problem was made by a Python function, and results hold no code. What needs the problem works from "
    "Python: call stress(), verify(), best_so_far() or best().populations() on hgdist.open_results(folder, campaign)."
)

# A copied function finds the copies of what its body imports under this name among its globals.
_IMPORTS = "__hgdist_imports__"


class FunctionError(Exception):
    """A `FunctionError` stands for what a user's function raised at one scan point, and has its `traceback` as text."""

    def __init__(self, message: str, traceback: str) -> None:
        super().__init__(message, traceback)
        self.message = message
        self.traceback = traceback


class Shipped(dict[str, Any]):
    """A `Shipped` is the table "python" of a stage, which also carries the problem while it is in memory.

    Only the table's entries are hashed and stored. A stage that is read back is a plain dictionary, with no code.
    """

    content: bytes | FunctionError


def _make(cls: type, arguments: dict[str, Any]) -> Any:
    return cls(**arguments)


def _with_cache(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _cached_property(function: Callable[[Any], Any], name: str) -> Any:
    made = cached_property(function)
    made.attrname = name
    return made


def _with_attributes(value: Any, attributes: dict[str, Any], array_class: type | None = None) -> Any:
    value = value.view(array_class) if array_class else value
    vars(value).update(attributes)
    return value


def _import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
    """Import as Python does, but take a user's own module from the copies that have come with the function."""
    copies = (globals or {}).get(_IMPORTS, {})
    key = (name, tuple(fromlist) if fromlist else None, level)
    return copies[key] if key in copies else builtins.__import__(name, globals, locals, fromlist, level)


_BUILTINS = vars(builtins) | {"__import__": _import}


def _make_function(code: CodeType, namespace: dict[str, Any], *rest: Any) -> FunctionType:
    namespace["__builtins__"] = _BUILTINS
    return FunctionType(code, namespace, *rest)


def _set_function_state(function: FunctionType, state: tuple[Callable[..., None], Any, dict[Any, Any]]) -> None:
    set_state, own_state, imports = state
    set_state(function, own_state)
    function.__globals__["__builtins__"] = _BUILTINS
    function.__globals__.setdefault(_IMPORTS, {}).update(imports)


class _Pickler(cloudpickle.Pickler):
    """A `_Pickler` copies all the user's code as it is now, so no worker needs their files or keeps an old import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []

    def _copy_by_value(self, module: ModuleType | None) -> None:
        if module is None or sys.modules.get(module.__name__) is not module or not is_users_module(module):
            return
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)

    def reducer_override(self, value: Any) -> Any:
        if (arguments := arguments_of(value)) is not None:
            return _make, (type(value), arguments)
        if attributes := added_attributes(value):
            if isinstance(value, np.ndarray):
                return _with_attributes, (np.array(value), attributes, type(value))
            return _with_attributes, (value.copy(), attributes)
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)  # This keeps the file's name, which a traceback needs.
        if isinstance(value, cached_property):
            return _cached_property, (value.func, value.attrname)
        if type(value).__name__ == "_lru_cache_wrapper":
            return _with_cache, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, ModuleType):
            self._copy_by_value(value)
        elif isinstance(value, type | FunctionType):
            self._copy_by_value(sys.modules.get(value.__module__))
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple) and "skeleton" in reduced[0].__name__:
            # With its tracking id, loading a class would overwrite the methods of the user's own, or of another copy.
            make, (*parts, _, extra), *rest = reduced
            return make, (*parts, None, extra), *rest
        if isinstance(value, FunctionType) and isinstance(reduced, tuple):
            _, arguments, state, _, _, set_state = reduced
            return _make_function, arguments, (set_state, state, imports_within(value)), None, None, _set_function_state
        return reduced


def pickled(problem: Problem) -> bytes:
    """Return a problem with the user's code as bytes, or raise an `InputError` if a part of it cannot be sent."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    try:
        pickler.dump(problem)
    except Exception as error:  # An object may refuse in any way.
        raise InputError(
            f"its code reads something that cannot be sent to a worker ({error}). Take the values out of it beforehand."
        ) from None
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def unpacked(table: dict[str, Any]) -> Problem:
    """Return the problem that a stage's table "python" carries."""
    if not isinstance(table, Shipped):
        raise InputError(NEEDS_CAMPAIGN)
    if isinstance(table.content, FunctionError):
        raise FunctionError(table.content.message, table.content.traceback)
    return pickle.loads(table.content)
