from pathlib import Path

import pytest
import torch


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside networks (NIR examples, ISPD98 circuits), which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside networks in ../shared/data are absent")
    return folder


@pytest.fixture
def one_thread():
    """For tests that use NEST. It shares torch's count of OpenMP threads, and crashes if that has risen."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)
