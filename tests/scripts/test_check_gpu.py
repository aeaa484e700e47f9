"""The script for whoever has a GPU, and the mock GPU that it can run on."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchhgp

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"

# Annealing launches through `kernel.bound`, whose path for a GPU the interpreter never takes.
ON_THE_MOCK = """
import pathlib, sys
import check_gpu, torch
from tests.kernels.calls import arguments_of, plain
from torchhgp.kernels.backends import cpu, cuda
arguments = arguments_of("anneal", 3)
expected = plain(cpu.anneal(*arguments))
def search(device, kernels):
    result = cuda.anneal(*arguments)
    print(plain(result) == expected, not torch.equal(result.parts.clone(), arguments[1]))
    return type("Result", (), {"assignment": result.parts})
row = check_gpu.on_mock(pathlib.Path(sys.argv[1]))(search)[1]
print(*row, row["launches"], row["critical path"] != "0", sep=";")
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="the mock needs Linux and gcc")
def test_the_mock_runs_compiled_kernels_under_the_real_launcher_and_gives_no_time(tmp_path, monkeypatch):
    pytest.importorskip("triton")
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    monkeypatch.setenv("PYTHONPATH", f"{SCRIPTS}:{SCRIPTS.parent}")
    ended = subprocess.run([sys.executable, "-c", ON_THE_MOCK, tmp_path], capture_output=True, text=True)
    # Three sweeps of one batch take four launches each, and the start three.
    expected = "True True\ndevice;launches;operations;waits;critical path;peak MiB;15;True\n"
    assert ended.stdout == expected, ended.stderr


def unchanged(result):
    pass


def shifted(result):
    result.assignment[0] += 1


def crashed(result):
    raise torchhgp.InputError("an illegal memory access")


@pytest.mark.parametrize(
    ("fault", "variants_agree", "status", "words"),
    [
        (unchanged, True, 0, "same"),
        (unchanged, False, 1, "same"),
        (shifted, True, 1, "1 nodes differ"),
        (crashed, True, 1, "illegal"),
    ],
)
def test_the_report_compares_a_stand_in_for_cuda(
    fault, variants_agree, status, words, tmp_path, monkeypatch, capsys
):
    partition = torchhgp.partition

    def stand_in(*arguments, device, **options):
        result = partition(*arguments, device="cpu", **options)
        if device == "cuda":
            fault(result)
        return result

    monkeypatch.syspath_prepend(SCRIPTS)
    script = importlib.import_module("check_gpu")
    monkeypatch.setattr(sys, "argv", ["check_gpu.py", "--networks", "tiny-rand", f"--cache={tmp_path}"])
    monkeypatch.setattr(script.doctor, "variants_agree", lambda device: variants_agree)
    monkeypatch.setattr(script, "choose", lambda device, kernels: (torch.device(device), None))
    monkeypatch.setattr(torchhgp, "partition", stand_in)
    monkeypatch.setattr(torch.cuda, "reset_peak_memory_stats", lambda device: None)
    monkeypatch.setattr(torch.cuda, "max_memory_allocated", lambda device: 123 << 20)
    assert script.main() == status
    report = capsys.readouterr().out
    header, _, on_cpu, on_gpu = (line for line in report.splitlines() if line.startswith("|"))
    assert torch.__version__.partition("+")[0] in report
    assert "refinement, s" in header
    assert words in on_gpu and words not in on_cpu
    assert (" 123 |" in on_gpu) == (fault is not crashed)
