"""This module tells a user's own code from that of installed libraries, and says what makes up hgdist's objects.

The hash of a problem and the copy that the workers get both follow these rules, so an id covers what is computed.
"""

import dataclasses
import dis
import importlib.util
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from hgdist.physics.gas.system import GasSystem
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import System

_PACKAGE = Path(__file__).resolve().parents[1]
_COMPILED = (".so", ".pyd")


@cache
def is_library_file(name: str) -> bool:
    """Return whether a file belongs to Python, to hgdist or to an installed package."""
    path = Path(name).resolve()
    if name.startswith("<frozen") or {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return path.is_relative_to(_PACKAGE) or path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())


def file_of(module: ModuleType) -> str:
    """Return a module's file, or the folder of a package that has none, or else ""."""
    return vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), "")


def is_users_module(module: ModuleType) -> bool:
    """Return whether a module is Python source that the user may edit: a script, a notebook, or a file beside them."""
    file = file_of(module)
    if module.__name__ == "__main__" or sys.modules.get(module.__name__) is not module:
        return not (file and module.__name__ != "__main__" and is_library_file(file))
    return bool(file) and not is_library_file(file) and Path(file).suffix not in _COMPILED


def library_of(named: Any) -> ModuleType | None:
    """Return the library from which a function or a class can be imported, or None if there is none."""
    module = sys.modules.get(getattr(named, "__module__", None) or "")
    if module is None or is_users_module(module):
        return None
    found: Any = module
    for name in getattr(named, "__qualname__", "?").split("."):
        found = getattr(found, name, None)
    # A type that is written in C need not be an attribute of the module that it names.
    is_compiled_type = isinstance(named, type) and module.__name__ == "builtins"
    return module if found is named or is_compiled_type else None


def is_from_users_code(error: BaseException) -> bool:
    """Return whether an error was raised within a user's own function."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_tb(error.__traceback__))
    # Compiled libraries name their sources by relative paths.
    return any(not (is_library_file(file) or file.endswith((".pyx", ".pxi")) or file == "<string>") for file in files)


def arguments_of(value: Any) -> dict[str, Any] | None:
    """Return the arguments that make one of hgdist's own objects, without the defaults, or None for another object."""
    if not type(value).__module__.startswith("hgdist."):
        return None
    if isinstance(value, System):
        return value.arguments and dict(sorted(value.arguments.items()))
    if not dataclasses.is_dataclass(value):
        return None
    arguments = {}
    for field in sorted(dataclasses.fields(value), key=lambda field: field.name):
        given = getattr(value, field.name)
        if not (type(given) is type(field.default) and given == field.default):
            arguments[field.name] = given
    if isinstance(value, Problem) and not value.has_own_step:
        del arguments["step"]
    if isinstance(value, Problem) and isinstance(value.system, GasSystem):
        arguments["system"] = value.system.atom
    return arguments


def added_attributes(value: Any) -> dict[str, Any]:
    """Return the attributes that a user has put on an array of their own class or on a table, which pickling drops."""
    if isinstance(value, np.ndarray) and not library_of(type(value)):
        return dict(getattr(value, "__dict__", {}))
    if type(value).__module__.partition(".")[0] != "pandas" or not hasattr(type(value), "_metadata"):
        return {}
    return {name: each for name, each in vars(value).items() if name[0] != "_" and name not in value._metadata}


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def instructions_of(code: CodeType) -> list[dis.Instruction]:
    """Return the instructions of the code, each with its whole argument."""
    return [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]


def _is_users_package(name: str) -> bool:
    """Return whether a top-level module is the user's own, without importing it."""
    if name in sys.modules:
        return is_users_module(sys.modules[name])
    spec = importlib.util.find_spec(name)
    file = spec and (spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None))
    return bool(file and not is_library_file(file) and Path(file).suffix not in _COMPILED)


def imports_within(function: FunctionType) -> dict[tuple[Any, ...], Any]:
    """Return what each import of a user's module in a function's body gives now, by its module, names and level."""
    found = {}
    for code in nested_code(function.__code__):
        instructions = instructions_of(code)
        for index, instruction in enumerate(instructions):
            if instruction.opname != "IMPORT_NAME":
                continue
            level, names, name = (each.argval for each in instructions[index - 2 : index + 1])
            package = (function.__globals__.get("__package__") or "") if level else name
            # An import that fails here is left to fail when it is reached, if it ever is.
            with suppress(Exception):
                if _is_users_package(package.partition(".")[0]):
                    module = __import__(name, function.__globals__, None, names, level)
                    taken = names and SimpleNamespace(**{each: getattr(module, each) for each in names})
                    found[name, names, level] = taken or module
    return found
