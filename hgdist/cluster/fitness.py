"""This module asks a Dask process whether it can run hgdist, in a way that needs no hgdist there."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any


def with_environment_check(
    version: str, writable_folder: Path | None, call: Callable[[], Any] | None = None
) -> Callable[[], tuple[str, Any]]:
    """Return a function that checks the process that it runs in, and only then unpickles and makes `call`.

    The process must have this `version` of hgdist, and be able to write to `writable_folder` if one is given. The
    function returns `(problem, None)` if the check fails, and otherwise `("", value)` with the value of the call.

    The function is pickled by value, so it must not refer to anything in this package.
    """
    pickled_call = pickle.dumps(call)
    folder = str(writable_folder) if writable_folder else None

    def check_and_call() -> tuple[str, Any]:
        import importlib
        import os
        import socket
        import sys
        import time

        def find_problem() -> str:
            try:
                installed = importlib.import_module("hgdist.version").__version__
                if installed == version:
                    importlib.import_module("hgdist.engine.task")
            except Exception as error:
                importlib.invalidate_caches()
                return f"cannot import hgdist with {sys.executable} ({error}). Install hgdist {version} there."
            if installed != version:
                return f"has hgdist {installed} in {sys.executable}. Install hgdist {version} there."
            if folder and not os.access(folder, os.W_OK):
                return (
                    f"cannot write to {os.path.dirname(folder)}. Choose an output folder on a file system that all "
                    "workers share under the same path."
                )
            return ""

        # A shared file system may fail for a moment, or be slow to show a new folder.
        for pause in (0.1, 0.5, 2.0, 0.0):
            if not (problem := find_problem()):
                function = pickle.loads(pickled_call)
                return "", function and function()
            time.sleep(pause)
        return f"on {socket.gethostname()} {problem}", None

    return check_and_call
