import os
import shutil

import pytest
from hypothesis import settings

from hgdist.optimize import loop
from hgdist.threads import one_thread

os.environ["MPLBACKEND"] = "agg"
# Each process that a test starts would otherwise compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The tests read the rows of tables, which a width in the environment would break. pytest-xdist passes one on.
os.environ.pop("COLUMNS", None)
# Every stored file is synced, which on a disk is a third of the tests' time.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")
pytest.register_assert_rewrite("support")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def single_threaded():
    """Tests run side by side, and BLAS threads would fight for the cores."""
    with one_thread():
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "cluster":
            item.add_marker("cluster")


@pytest.fixture
def iterations(monkeypatch):
    """One entry for each iteration that is computed."""
    counted, iterate = [], loop.iterate
    monkeypatch.setattr(loop, "iterate", lambda *arguments: (counted.append(1), iterate(*arguments)))
    return counted
