import os

import pytest
from hypothesis import settings

from hgdist.threads import one_thread

os.environ["MPLBACKEND"] = "agg"
pytest.register_assert_rewrite("support")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def single_threaded():
    """Tests run side by side, and BLAS threads would fight for the cores."""
    with one_thread():
        yield
