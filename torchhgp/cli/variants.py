"""For `torchhgp doctor`: every operation in every tile on a device, compared with the CPU's result.

Small graphs take only some tiles, so searches alone would leave most compiled variants untried.
"""

from collections.abc import Callable, Iterator
from typing import Any, cast

import torch
from torch import Tensor

from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import Kernels
from torchhgp.kernels.transfers import returned, tensors_in
from torchhgp.search.context import context_for
from torchhgp.search.pipeline import search
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.presets import DEFAULT, PAPER
from torchhgp.search.problem import Problem

SWEEPS = 2  # of annealing


def faults(graph: Hypergraph, limits: Constraints, device: torch.device) -> Iterator[str]:
    """What goes wrong in the operations that searches of this graph call."""
    from torchhgp.kernels.backends import cuda  # it needs Triton
    from torchhgp.kernels.launching import launch, sizes

    for kernel in launch.KERNELS:
        kernel.launched.clear()
    for name, arguments in _sample_calls(graph, limits).items():
        expected = _plain(getattr(cpu, name)(*arguments))
        for tile in sizes.ROW_TILES:
            try:
                with torch.cuda.device(device if device.type == "cuda" else -1), sizes.only(tile):
                    right = _plain(getattr(cuda, name)(*returned(arguments, device))) == expected
                fault = "" if right else "its result is not the CPU's"
            except Exception as error:  # whatever goes wrong on the device is the finding
                fault = f"{type(error).__name__}: {error}"
            if fault:
                yield f"{name}, in tiles of {tile.rows} by {tile.lanes}: {fault}"


def coverage() -> tuple[int, int]:
    """How many variants were launched since `faults` began, and how many there are."""
    from torchhgp.kernels.launching.launch import KERNELS

    return sum(len(each.launched) for each in KERNELS), sum(len(each.tiles) for each in KERNELS)


class _Recorder:
    """The CPU's kernels, which keep the largest arguments that each operation is given."""

    def __init__(self) -> None:
        self.calls: dict[str, tuple] = {}

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def operation(*arguments: Any) -> Any:
            if name != "anneal":
                self._keep(name, arguments)
            elif len((schedule := arguments[-1]).seeds):
                shorter = type(schedule)(*(each[:SWEEPS] for each in schedule[:5]), *schedule[5:])
                self._keep(name, (*arguments[:-1], shorter))
            return getattr(cpu, name)(*arguments)

        return operation

    def _keep(self, name: str, arguments: tuple) -> None:
        self.calls[name] = max(self.calls.get(name, arguments), arguments, key=_size)


def _sample_calls(graph: Hypergraph, limits: Constraints) -> dict[str, tuple]:
    problem = Problem(graph.bundles, limits)
    recorder = _Recorder()
    context = context_for(problem, cast(Kernels, recorder), torch.device("cpu"), seed=0)
    for preset in (PAPER, DEFAULT):
        search(problem, preset, context)
    # Only large degrees would call the first, and only chance the second.
    level, ids = finest_level(problem, context), context.ids(graph.num_nodes)
    recorder.near_twins(level, context.seed, 1)
    recorder.pairs_fit(level, cpu.node_loads(level), context.numbers(context.limits), ids[:-1], ids[1:])
    return recorder.calls


def _size(arguments: tuple) -> int:
    return sum(each.numel() for each in tensors_in(arguments))


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [*map(_plain, value)]
    return value.tolist() if isinstance(value, Tensor) else value
