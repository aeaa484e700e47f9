import sys

import pytest
import torch

import torchhgp
from torchhgp.cli import doctor


def test_doctor_gives_versions_and_works_without_triton(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    ended = run("doctor")
    assert ended.status == 0
    assert torch.__version__.partition("+")[0] in ended.out
    assert "not usable" in ended.out


def shifted(result):
    result.assignment[0] += 1


def crashed(result):
    raise RuntimeError("an illegal memory access")


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [(id, 0, "the same assignment"), (shifted, 1, "1 of 300 nodes"), (crashed, 1, "illegal memory access")],
)
def test_doctor_compares_a_stand_in_for_cuda_with_the_cpu(fault, status, words, run, monkeypatch):
    partition = torchhgp.partition

    def stand_in(graph, limits, *, preset, device):
        result = partition(graph, limits, preset=preset, device="cpu")
        if device == "cuda":
            fault(result)
        return result

    monkeypatch.setattr(doctor, "cuda_problem", lambda: None)
    monkeypatch.setattr(torchhgp, "partition", stand_in)
    ended = run("doctor")
    assert ended.status == status
    assert ended.out.count(words) == 2
