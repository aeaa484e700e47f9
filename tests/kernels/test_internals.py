"""A release of Triton that lacks a private part, and a fork during a launch."""

import importlib.util
import os
import signal
import threading

import pytest

pytest.importorskip("triton")

from triton.runtime import interpreter

import torchhgp
from tests.graphs import ids, rows_of
from tests.kernels.calls import OPERATIONS, arguments_of, plain
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.launching import launch, shortcuts, triton_internals


def test_reductions_are_interpreted_without_the_functions_that_the_interpreter_knows(monkeypatch):
    with monkeypatch.context() as patch:
        for name in ("_elementwise_max", "_sum_combine"):
            patch.delattr(f"triton.language.standard.{name}")
        spec = importlib.util.spec_from_file_location("substitutes", triton_internals.__file__)
        spec.loader.exec_module(substitutes := importlib.util.module_from_spec(spec))
    monkeypatch.setattr(shortcuts, "interpreter", None)
    for name in ("add", "maximum"):
        assert getattr(substitutes, name) is not getattr(cuda.primitives, name)
        monkeypatch.setattr(cuda.primitives, name, getattr(substitutes, name))
    arguments = rows_of([[0, 1, 2], [1]]), ids([4, 2, 4]), 5
    assert plain(cuda.map_rows(*arguments)) == plain(cpu.map_rows(*arguments))


@pytest.mark.parametrize("operation", OPERATIONS)
def test_results_are_the_same_without_the_shortcuts(operation, monkeypatch):
    monkeypatch.setattr(shortcuts, "interpreter", None)
    arguments = arguments_of(operation, 1)
    assert plain(getattr(cuda, operation)(*arguments)) == plain(getattr(cpu, operation)(*arguments))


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
