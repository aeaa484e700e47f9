"""A release of Triton that lacks a private part, and a fork during a launch."""

import os
import signal
import subprocess
import sys
import threading

import pytest

pytest.importorskip("triton")

from triton.runtime import interpreter

import torchhgp
from tests.kernels.calls import arguments_of, plain
from torchhgp.kernels import cpu, cuda
from torchhgp.kernels.cuda import launch, shortcuts, triton_internals

# Triton's own modules go on using these names, so they are hidden from torchhgp alone.
WITHOUT_OPTIONAL_PARTS = """
import importlib, types, torch
import_module = importlib.import_module
def without(name, package=None):
    module = import_module(name, package)
    if name not in ("triton.language.standard", "triton.runtime.interpreter"):
        return module
    hidden = "_elementwise_max", "_sum_combine", "_patch_lang", "_LangPatchScope", "_get_np_dtype"
    return types.SimpleNamespace(**{key: value for key, value in vars(module).items() if key not in hidden})
importlib.import_module = without
from torchhgp.kernels import cuda, level
assert cuda.shortcuts.interpreter is None and cuda.triton_internals.add.fn.__name__ == "_added"
rows = level.Rows(torch.tensor([0, 3, 4]), torch.tensor([0, 1, 2, 1]).int(), torch.empty(0).long())
mapped = cuda.map_rows(rows, torch.tensor([4, 2, 4]).int(), 5)
print(mapped.offsets.tolist(), mapped.ids.tolist())
"""


def test_kernels_are_interpreted_without_the_optional_parts():
    ended = subprocess.run([sys.executable, "-c", WITHOUT_OPTIONAL_PARTS], capture_output=True, text=True)
    assert ended.stdout == "[0, 2, 3] [2, 4, 2]\n", ended.stderr


@pytest.mark.parametrize("name", triton_internals.SHORTCUT_HOOKS)
def test_any_missing_hook_turns_the_shortcuts_off(name, monkeypatch):
    assert triton_internals.interpreter_with_hooks.__wrapped__() is interpreter
    monkeypatch.delattr(f"{interpreter.__name__}.{name}")
    assert triton_internals.interpreter_with_hooks.__wrapped__() is None


@pytest.mark.parametrize("name", ["InterpretedFunction", "InterpretedFunction.rewrite", "_implicit_cvt"])
def test_without_the_interpreter_the_error_names_versions_that_work(name, monkeypatch):
    monkeypatch.delattr(f"{interpreter.__name__}.{name}")
    monkeypatch.delitem(vars(cuda.matching._propose_pairs), "_interpreted", raising=False)
    shortcuts._scalar.cache_clear()
    with pytest.raises(torchhgp.Error, match=f'{name}.*pip install "triton>=3.6'):
        cuda.propose_pairs(*arguments_of("propose_pairs", 0))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_during_a_launch_can_launch(monkeypatch):
    arguments, inside, forked = arguments_of("propose_pairs", 0), threading.Event(), threading.Event()
    expected, run = plain(cpu.propose_pairs(*arguments)), launch.kernel.run_interpreted

    def lingering(*launched):
        """The launch outlasts the fork, unless the fork waits for it."""
        if not inside.is_set():
            inside.set()
            forked.wait(0.3)
        run(*launched)

    monkeypatch.setattr(launch.kernel, "run_interpreted", lingering)
    other = threading.Thread(target=cuda.propose_pairs, args=arguments)
    other.start()
    inside.wait()
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(30)
            os._exit(plain(cuda.propose_pairs(*arguments)) != expected)
        finally:
            os._exit(2)
    forked.set()
    other.join()
    assert os.waitpid(child, 0)[1] == 0
