"""This module tells a user's own code from that of installed libraries, and says what makes up hgdist's objects.

The hash of a problem and the copy that the workers get both follow these rules, so an id covers what is computed.
"""

import dataclasses
import sys
import sysconfig
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import System

_PACKAGE = Path(__file__).resolve().parents[1]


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
    return bool(file) and not is_library_file(file) and Path(file).suffix not in (".so", ".pyd")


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
    return arguments
