import pytest
from support import LONGER, fingerprint, run


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The results of the campaign LONGER, from one process with no interruption."""
    folder = tmp_path_factory.mktemp("unbroken")
    run(folder, LONGER)
    return fingerprint(folder / "out")
