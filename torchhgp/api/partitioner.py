"""The way in: check the arguments, search, and check the result."""

import operator
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from torchhgp.api.balance import IMBALANCE
from torchhgp.api.loading import as_graph
from torchhgp.api.request import Request, accept
from torchhgp.api.solving import OBJECTIVES, describe_job, solve
from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints, ConstraintsLike, resolve
from torchhgp.hardware.overrides import overridden, separate_overrides
from torchhgp.kernels import DeviceChoice, Job
from torchhgp.results.partition import Partition
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.monitor import Monitor
from torchhgp.runtime.threads import torch_on_one_thread
from torchhgp.search.presets import preset_named
from torchhgp.search.timing.requirements import require_costs


class HypergraphPartitioner:
    """The settings of a search, to use on several graphs.

    `constraints`, `preset`, `seed`, `device`, `kernels`, `progress` and `objective` are as in `partition`.
    """

    def __init__(
        self,
        constraints: ConstraintsLike | None = None,
        *,
        preset: str = "default",
        seed: int = 0,
        device: str | torch.device | None = None,
        kernels: str | None = None,
        progress: bool | None = None,
        objective: str = "connectivity",
    ) -> None:
        self.constraints = resolve("small" if constraints is None else constraints)
        self._by_default = self.constraints if constraints is None else None
        self.seed = _checked_seed(seed)
        preset_named(preset)  # a wrong name is refused at once
        self.preset = preset
        self.objective = _checked_objective(objective, self.constraints)
        self.progress = progress
        self._choice = DeviceChoice(device, kernels)

    @property
    def device(self) -> torch.device:
        """The device that was asked for. Where none was, that of the latest search."""
        return self._choice.device

    def partition(
        self,
        graph: Hypergraph,
        *,
        groups: Any = None,
        initial: Any = None,
        split: bool = False,
        blocks: Any = False,
        num_parts: int | None = None,
        imbalance: float = IMBALANCE,
        fixed: Any = None,
    ) -> Partition:
        """A valid `Partition` of the `Hypergraph` `graph`, or an `InfeasibleError`.

        `groups`, `initial`, `split`, `blocks`, `num_parts`, `imbalance` and `fixed` are as in `partition`.
        """
        if not isinstance(graph, Hypergraph):
            raise InputError(
                f"Expected a Hypergraph, not {type(graph).__name__}. "
                "For a file or a model, call torchhgp.partition(source) instead."
            )
        request = Request(
            graph,
            groups=groups,
            initial=initial,
            split=split,
            blocks=blocks,
            num_parts=num_parts,
            imbalance=imbalance,
            fixed=fixed,
        )
        return self._answer(request)

    def _answer(self, request: Request) -> Partition:
        """Solve a request under this partitioner's limits and objective."""
        graph = request.graph
        preset = preset_named(self.preset)
        has_no_other_limit = request.num_parts is not None and self.constraints is self._by_default
        constraints = Constraints() if has_no_other_limit else resolve(self.constraints)
        objective = _checked_objective(self.objective, constraints)
        request = replace(request, constraints=constraints, objective=objective)
        monitor = Monitor(self.progress)
        with refusing_overflow(describe_job(graph)), torch_on_one_thread():
            accepted = accept(request, monitor)

        bundles = accepted.graph.bundles
        pins = len(bundles.destinations) + len(bundles.sources)
        job = Job(graph.device, accepted.graph.num_nodes, pins, preset.passes)
        result = self._choice.run(job, partial(solve, accepted, preset, _checked_seed(self.seed), monitor))
        result.seconds = monitor.seconds
        result.objective = self.objective
        return result


def partition(
    source: Any,
    constraints: ConstraintsLike | None = None,
    *,
    example_inputs: Any = None,
    preset: str = "default",
    seed: int = 0,
    device: str | torch.device | None = None,
    kernels: str | None = None,
    progress: bool | None = None,
    groups: Any = None,
    initial: Any = None,
    objective: str = "connectivity",
    split: bool = False,
    blocks: Any = False,
    num_parts: int | None = None,
    imbalance: float = IMBALANCE,
    fixed: Any = None,
    **reading: Any,
) -> Partition:
    """Split a network over cores so that every limit holds, and few spikes cross between cores.

    It returns a valid `Partition`. All options work together, but for `num_parts` with `objective="time"`.

    Args:
        source: a `Hypergraph`, an `nn.Module`, a NIR graph, or the path of any file that `load` reads.
        constraints: a `Constraints`, a `Chip`, a name such as "loihi1", or the path of a chip file. None is
            "small", or with `num_parts` no other limit.
        example_inputs: what a model or a NIR graph runs on, as in `from_module` and `from_nir`.
        preset: "fast", "default", "quality", or "paper" for Ronzani and Silvano's algorithm.
        seed: with the graph, the limits and the preset, it fixes the result on any device and thread count.
        device: None follows a graph that is on CUDA, and takes a GPU for one that is large enough to gain.
            If that GPU fails, the search warns and runs on the CPU.
        kernels: "numba", "triton", or None to follow the device. Triton on the CPU is interpreted.
        progress: whether to show bars. None shows them on a terminal or in a notebook.
        groups: an integer for each node, or "population". Nodes of different groups never share a part.
        initial: an assignment, [nodes], to start from. Where it is valid, the result is never worse.
        objective: "connectivity", or "time" for the least predicted time a step on a chip with costs.
        split: add relays for each node whose fan-in no part takes. `result.graph` then has them.
        blocks: keep boxes of each population whole. A dict from population to shape fixes those it names.
        num_parts, imbalance: exactly so many parts, of size at most (1 + imbalance) × ⌈total size ÷ parts⌉.
        fixed: for each node, the id of the part that it must end in, or -1.
        reading: a limit such as `max_parts=128`, `weight_bits` or `share_kernels` replaces that one field of
            `constraints`. Other keywords, such as `time_axis`, go to `from_module`, `from_nir` or `load`.

    Raises:
        InfeasibleError: a node alone breaks a limit, or no partition within the limits was found.
        UnsupportedModelError: a model cannot be read.
    """
    overrides, reading = separate_overrides(reading)
    if overrides:
        by_default = "small" if num_parts is None else Constraints()
        constraints = overridden(by_default if constraints is None else constraints, overrides)
    partitioner = HypergraphPartitioner(
        constraints,
        preset=preset,
        seed=seed,
        device=device,
        kernels=kernels,
        progress=progress,
        objective=objective,
    )
    monitor = Monitor()
    with monitor.phase("reading"):
        graph = as_graph(source, example_inputs, progress, reading)
    read_unfolded = None
    if graph is not source:
        read_unfolded = partial(as_graph, source, example_inputs, False, reading | {"pooling": "neurons"})
    request = Request(
        graph,
        groups=groups,
        initial=initial,
        split=split,
        blocks=blocks,
        num_parts=num_parts,
        imbalance=imbalance,
        fixed=fixed,
        read_unfolded=read_unfolded,
    )
    result = partitioner._answer(request)
    if graph is not source:
        result.seconds = monitor.seconds | result.seconds
    return result


def _checked_objective(objective: Any, constraints: Constraints) -> str:
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(f"objective is {objective!r}. Give {' or '.join(map(repr, OBJECTIVES))}.")
    if objective == "time":
        require_costs(constraints)
    return objective


def _checked_seed(seed: Any) -> int:
    try:
        return operator.index(seed)
    except TypeError:
        raise InputError(f"seed is {seed!r}. Give a whole number.") from None
