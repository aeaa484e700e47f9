"""Launching a Triton kernel."""

import pytest

pytest.importorskip("triton")

from tests.kernels.calls import arguments_of, plain
from tests.runtime.forks import Pause, holds_in_a_child, ignores_fork_warning, needs_fork
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.launching import launch


@needs_fork
@ignores_fork_warning
def test_a_child_forked_during_a_launch_can_launch(monkeypatch):
    arguments = arguments_of("propose_pairs", 0)
    expected = plain(cpu.propose_pairs(*arguments))
    run = launch.kernel.run_interpreted

    def pausing(*launched):
        pause.here()
        run(*launched)

    monkeypatch.setattr(launch.kernel, "run_interpreted", pausing)
    pause = Pause(lambda: cuda.propose_pairs(*arguments), longest=0.3)  # the fork waits for the launch
    with pause:
        assert holds_in_a_child(lambda: plain(cuda.propose_pairs(*arguments)) == expected)
