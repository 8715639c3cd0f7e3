"""This module hashes a Python object by its content, with all the user's code that it can reach.

A function counts with its bytecode, its defaults, its closure and the globals that it names. A class counts with its
bases and its attributes. File names, line numbers, comments, docstrings and addresses do not count, so the same script
gives the same hash in every process. A library's function or class counts by its name and the library's version.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hgdist.errors import InputError
from hgdist.reading.python_values import InLabUnit, WithUnit
from hgdist.user_code.origins import (
    added_attributes,
    arguments_of,
    file_of,
    imports_within,
    instructions_of,
    is_library_file,
    is_users_module,
    library_of,
    nested_code,
)

# Upgrading these changes no id, just as it changes none of a campaign file.
_UNVERSIONED = {"hgdist", "numpy", "scipy", *sys.stdlib_module_names}
# These packages wrap a function in an object that holds a cache, or an id that is new in each process.
_WRAPPING_PACKAGES = ("functools", "numba", "jax", "jaxlib")
# Python keeps these in a class or a module for its own purposes.
_BOOKKEEPING = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__static_attributes__"),
    *("__slotnames__", "__abstractmethods__", "_abc_impl", "__orig_bases__", "__parameters__", "__annotations__"),
    *("__annotate_func__", "__annotations_cache__", "__dataclass_fields__", "__dataclass_params__", "__name__"),
    *("__package__", "__loader__", "__spec__", "__file__", "__cached__", "__builtins__", "__path__"),
    "__warningregistry__",
}


class _Unreadable(Exception):
    """An `_Unreadable` names an object that cannot be pickled, and the `names` through which the problem reaches it."""

    names: tuple[str, ...] = ()


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _version(module: ModuleType) -> str:
    """Return what stands for the content of a module that is not looked into."""
    package = module.__name__.partition(".")[0]
    if (file := file_of(module)) and not is_library_file(file):
        return _sha256(Path(file).read_bytes())  # This is the user's own compiled extension.
    return "" if package in _UNVERSIONED else str(getattr(sys.modules.get(package), "__version__", ""))


def _globals_read(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function names. Of a user's module, only the attribute that it reads counts."""
    found = {}
    for code in nested_code(function.__code__):
        instructions = instructions_of(code)
        for index, instruction in enumerate(instructions):
            name = instruction.argval
            if instruction.opname not in ("LOAD_GLOBAL", "LOAD_NAME") or name not in function.__globals__:
                continue
            value = function.__globals__[name]
            for following in instructions[index + 1 :]:
                is_attribute = following.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType)
                if not (is_attribute and is_users_module(value) and following.argval in vars(value)):
                    break
                name, value = f"{name}.{following.argval}", vars(value)[following.argval]
            found[name] = value
    return found


def _code_parts(code: CodeType, docstring: str | None = None) -> list[Any]:
    constants = [None if index == 0 and each is docstring else each for index, each in enumerate(code.co_consts)]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [code.co_code, code.co_exceptiontable, constants, code.co_names, arguments, code.co_kwonlyargcount]


def _function_parts(function: FunctionType) -> list[Any]:
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            closure.append(cell.cell_contents)
    return [
        _code_parts(function.__code__, function.__doc__),
        function.__defaults__,
        function.__kwdefaults__,
        closure,
        _globals_read(function),
        imports_within(function),
        vars(function),
    ]


def _attributes(owner: type | ModuleType) -> dict[str, Any]:
    return {name: each for name, each in sorted(vars(owner).items()) if name not in _BOOKKEEPING}


def _pickled_parts(value: Any) -> list[Any]:
    """Return what pickling would store of an object."""
    reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
    try:
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:  # An object may refuse in any way.
        raise _Unreadable(f"a {type(value).__name__}, which cannot be sent to a worker ({error})") from None
    if isinstance(reduced, str):
        module = sys.modules.get(getattr(value, "__module__", None) or "")
        return [reduced, module and _version(module)]
    return [list(each) if isinstance(each, Iterator) else each for each in reduced[:5]]


def _parts(value: Any) -> list[Any]:
    """Return the values that an object is made of, after a word for its kind."""
    kind = type(value)
    if kind in (list, tuple):
        return [kind.__name__, *value]
    if kind is dict:
        return ["dict", *(each for item in value.items() for each in item)]
    if isinstance(value, ModuleType):
        return ["module", _attributes(value) if is_users_module(value) else (value.__name__, _version(value))]
    if isinstance(value, type | FunctionType) and (library := library_of(value)):
        return ["library", _public_path(library), value.__qualname__, _version(library)]
    if isinstance(value, type):
        return ["class", value.__name__, value.__bases__, _attributes(value)]
    if isinstance(value, FunctionType):
        return ["function", *_function_parts(value)]
    if isinstance(value, CodeType):
        return ["code", *_code_parts(value)]
    if isinstance(value, cached_property):
        return ["cached", value.func]
    # A partial may have been given the attributes of a wrapper, and still holds arguments of its own.
    if (
        kind.__module__.partition(".")[0] in _WRAPPING_PACKAGES
        and hasattr(value, "__wrapped__")
        and not isinstance(value, partial)
    ):
        return ["wrapped", kind.__name__, value.__wrapped__]
    if (arguments := arguments_of(value)) is not None:
        return ["hgdist", kind.__name__, arguments]
    # These hold what differs in each process and has no effect: scipy's distributions have numpy's global generator,
    # and its older splines have work space that was never filled.
    if value is np.random.mtrand._rand:
        return ["the global generator"]
    if kind.__module__.startswith("scipy.interpolate") and hasattr(value, "_eval_args"):
        return ["spline", value._eval_args, value.ext]
    return ["object", *_pickled_parts(value), added_attributes(value)]


def _public_path(library: ModuleType) -> str:
    """Return a module's name. That of hgdist's own is left out, since their files may move in any release."""
    return "" if library.__name__.startswith("hgdist.") else library.__name__


class _Hasher:
    """A `_Hasher` visits each object once. An object that contains itself is named by how far up it lies."""

    def __init__(self) -> None:
        self._open: dict[int, int] = {}  # the depth of each object that is being hashed, by its id
        self._done: dict[int, tuple[Any, str]] = {}  # The reference keeps the id from passing to another object.

    def _of_member(self, member: Any) -> str:
        """Hash a member of a set apart from the others, whose order differs from one process to the next."""
        hasher = _Hasher()
        hasher._open = dict(self._open)
        return hasher.digest(member)

    def _of_parts(self, value: Any) -> list[str]:
        parts = _parts(value)
        digests: list[str] = []
        try:
            for part in parts:
                digests.append(self.digest(part))  # A loop keeps those before an error.
        except _Unreadable as error:
            if type(value) is dict:
                error.names = (str(parts[len(digests) - 1]), *error.names)
            raise
        return digests

    def digest(self, value: Any) -> str:
        """Return text that is the same for objects of the same content."""
        if isinstance(value, np.float64 | np.int64):
            value = value.item()
        if type(value) in (WithUnit, InLabUnit):
            value = float(value)
        if value is None or type(value) in (bool, int, float, complex, str):
            return ascii(value)
        if type(value) in (bytes, bytearray):
            return _sha256(value)
        if isinstance(value, np.memmap) or (type(value) is np.ndarray and not value.dtype.hasobject):
            return f"{value.dtype.descr}{value.shape}{_sha256(value.tobytes())}"
        if type(value) in (set, frozenset):
            return _sha256(ascii(sorted(map(self._of_member, value))).encode())
        if id(value) in self._open:
            return f"^{len(self._open) - self._open[id(value)]}"
        if id(value) not in self._done:
            self._open[id(value)] = len(self._open)
            digests = self._of_parts(value)
            del self._open[id(value)]
            self._done[id(value)] = value, _sha256(ascii(digests).encode())
        return self._done[id(value)][1]


def fingerprint(value: Any) -> str:
    """Return the SHA-256 of an object's content, or raise an `InputError` if it has a part that cannot be read."""
    try:
        return _Hasher().digest([value])
    except _Unreadable as error:
        way = " > ".join(error.names[:8])
        raise InputError(f"{way}: holds {error}. Take the values that you need out of it beforehand.") from None
    except RecursionError:
        raise InputError("its code reads an object that is nested too deeply. Take the values out of it.") from None
