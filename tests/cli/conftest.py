from typing import NamedTuple

import pytest
import torch

from tests.scoring.layers import dense_layers
from torchhgp.cli import main


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder that holds `net.npz`: dense layers of 6, 8 and 2 neurons."""
    monkeypatch.chdir(tmp_path)
    dense_layers({"input": (6,), "hidden": (2, 2, 2), "out": (2,)}).save("net.npz")

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return Ended(status, *capsys.readouterr())

    threads = torch.get_num_threads()
    yield run
    torch.set_num_threads(threads)
