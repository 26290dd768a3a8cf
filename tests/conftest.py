import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real scenes and reference outputs."""
    folder = os.environ.get("REACHGYM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set REACHGYM_TEST_DATA to its folder")
    return Path(folder).resolve()
