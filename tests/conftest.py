from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside networks (NIR examples, ISPD98 circuits), which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside networks in ../shared/data are absent")
    return folder
