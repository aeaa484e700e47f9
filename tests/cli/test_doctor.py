import sys

import pytest
import torch

import torchhgp
from torchhgp.cli import doctor
from torchhgp.kernels.backends import cpu


def test_doctor_gives_versions_and_works_without_triton(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    ended = run("doctor")
    assert ended.status == 0
    assert torch.__version__.partition("+")[0] in ended.out
    assert "not usable" in ended.out


def stand_in_for_cuda(fault):
    """A `partition` that runs on the CPU, and applies `fault` to each result that CUDA was to give."""
    partition = torchhgp.partition

    def stand_in(graph, limits, *, preset, device, kernels=None):
        result = partition(graph, limits, preset=preset, device="cpu")
        if device == "cuda":
            fault(result)
        return result

    return stand_in


def shifted(result):
    result.assignment[0] += 1


def crashed(result):
    raise RuntimeError("an illegal memory access")


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [(id, 0, "the same assignment"), (shifted, 1, "1 of 300 nodes"), (crashed, 1, "illegal memory access")],
)
def test_doctor_compares_a_stand_in_for_cuda_with_the_cpu(fault, status, words, run, monkeypatch):
    monkeypatch.setattr(doctor, "cuda_problem", lambda: None)
    monkeypatch.setattr(doctor, "variants_agree", lambda device: True)
    monkeypatch.setattr(torchhgp, "partition", stand_in_for_cuda(fault))
    ended = run("doctor")
    assert ended.status == status
    assert ended.out.count(words) == 3


def test_doctor_launches_every_kernel_in_every_tile(capsys, monkeypatch):
    pytest.importorskip("triton")
    from tests.kernels.launches import KERNELS, tiles_of
    from torchhgp.kernels.launching import launch, sizes

    seen, call = set(), launch.kernel.__call__

    def noting(kernel, count, *arguments, length=None):
        seen.update([(kernel, sizes.compiled_tile(count, length))] * (count > 0))
        call(kernel, count, *arguments, length=length)

    monkeypatch.setattr(launch.kernel, "__call__", noting)
    assert doctor.variants_agree(torch.device("cpu"))
    every = {(kernel, tile): name for name, kernel in KERNELS.items() for tile in tiles_of(kernel)}
    assert [(name, variant[1]) for variant, name in every.items() if variant not in seen] == []
    assert f"{len(every)} of {len(every)} variants launched, with the same" in capsys.readouterr().out


def test_doctor_names_the_operation_and_the_tile_that_fail(run, monkeypatch):
    cuda = pytest.importorskip("torchhgp.kernels.backends.cuda")
    from torchhgp.kernels.launching import sizes

    def wrong_when_long(level):
        return cpu.node_loads(level) + (sizes.compiled_tile(1, 1) == sizes.LONG)

    for name in cuda.__all__:
        monkeypatch.setattr(cuda, name, getattr(cpu, name))
    monkeypatch.setattr(cuda, "node_loads", wrong_when_long)
    monkeypatch.setattr(cuda, "totals", crashed)
    monkeypatch.setattr(doctor, "cuda_problem", lambda: None)
    monkeypatch.setattr(torchhgp, "partition", stand_in_for_cuda(id))
    check = doctor.variants_agree
    monkeypatch.setattr(doctor, "variants_agree", lambda device: check(torch.device("cpu")))
    ended = run("doctor")
    assert ended.status == 1
    assert ended.out.count("FAILED") == 4
    assert "node_loads, in tiles of 1 by 256: its result is not the CPU's" in ended.out
    assert "totals, in tiles of 8 by 4: RuntimeError: an illegal memory access" in ended.out
    assert " 0 of " in ended.out
