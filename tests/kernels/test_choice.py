"""Which device and kernels a call gets, and what it is told where they cannot work."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

from torchhgp import InputError
from torchhgp.kernels import choose, cpu, cuda_problem

WITHOUT_TRITON = """
import importlib, pkgutil, sys
sys.modules["triton"] = None
import torchhgp
for module in pkgutil.walk_packages(torchhgp.__path__, "torchhgp."):
    if not module.name.startswith(("torchhgp.kernels.cuda", "torchhgp.__main__")):
        try:
            importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            assert "triton" not in error.name, module.name
graph = torchhgp.Hypergraph.from_edges([(0, 1), (2, 3)])
print(torchhgp.partition(graph, torchhgp.Constraints(max_size=2)).num_parts)
try:
    torchhgp.partition(graph, kernels="triton")
except torchhgp.InputError as error:
    print(error)
"""


def test_everything_else_imports_and_runs_without_triton():
    ended = subprocess.run([sys.executable, "-c", WITHOUT_TRITON], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.startswith("2\nCannot use kernels='triton': Triton is not installed.")


@pytest.fixture
def one_gpu(monkeypatch):
    """All that `choose` asks of a machine with a GPU that works."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda index: (8, 0))
    monkeypatch.setenv("CC", sys.executable)


def test_a_gpu_that_works_is_the_default(one_gpu):
    cuda = pytest.importorskip("torchhgp.kernels.cuda")
    assert choose(None, None) == (torch.device("cuda"), cuda)
    assert choose(None, "numba") == choose("cpu", None) == (torch.device("cpu"), cpu)


def busy(index):
    raise RuntimeError("all devices are busy")


OBSTACLES = {
    "CUDA": lambda patch: patch.setattr(torch.cuda, "is_available", lambda: False),
    "NVIDIA GPUs only": lambda patch: patch.setattr(torch.version, "hip", "6.2"),
    "not installed": lambda patch: patch.setitem(sys.modules, "triton", None),
    "3.6 or newer": lambda patch: patch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.2.0")),
    "C compiler": lambda patch: patch.setenv("CC", "no-such-compiler"),
    "sm_61": lambda patch: patch.setattr(torch.cuda, "get_device_capability", lambda index: (6, 1)),
    "busy": lambda patch: patch.setattr(torch.cuda, "get_device_capability", busy),
}


@pytest.mark.parametrize("words", OBSTACLES)
def test_a_gpu_that_cannot_work_is_passed_over_or_refused(words, one_gpu, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.10.0+git"))
    assert cuda_problem() is None
    OBSTACLES[words](monkeypatch)
    assert choose(None, None) == (torch.device("cpu"), cpu)
    with pytest.raises(InputError, match=f'{words}.*Use device="cpu"'):
        choose("cuda", None)


@pytest.mark.parametrize(
    ("device", "kernels", "words"),
    [
        ("cuda:1", None, "lower index"),
        ("cuda", "numba", "CPU only"),
        ("mps", None, "Use 'cpu', 'cuda'"),
        ("gpu", None, "Use 'cpu', 'cuda'"),
        (None, "cuda", "Unknown kernels"),
    ],
)
def test_a_wrong_choice_is_refused(device, kernels, words, one_gpu):
    with pytest.raises(InputError, match=words):
        choose(device, kernels)
