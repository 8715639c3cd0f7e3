"""Asking a Dask process whether it can run hgdist, in a way that needs no hgdist there."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any


def with_environment_check(
    version: str, writable_folder: Path | None, call: Callable[[], Any] | None = None
) -> Callable[[], tuple[str, Any]]:
    """A function that checks the process that it runs in, and only then unpickles `call` and makes it.

    It returns what is wrong with the process, or else no words and the call's value.

    It travels by value, so it may use nothing of this package. `landmark` is a folder that must be writable.
    """
    packed, place = pickle.dumps(call), writable_folder and str(writable_folder)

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
            if place and not os.access(place, os.W_OK):
                return (
                    f"cannot write to {os.path.dirname(place)}. Choose an output folder on a file system that all "
                    "workers share under the same path."
                )
            return ""

        # A shared file system may fail for a moment, or be slow to show a new folder.
        for pause in (0.1, 0.5, 2.0, 0.0):
            if not (problem := find_problem()):
                function = pickle.loads(packed)
                return "", function and function()
            time.sleep(pause)
        return f"on {socket.gethostname()} {problem}", None

    return check_and_call
