from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's networks, which their licences keep out of this project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of real networks is absent")
    return folder
