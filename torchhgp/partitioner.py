"""The way in: check the arguments, search, and check the result."""

import contextlib
import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchhgp.constraints import Constraints, resolve
from torchhgp.errors import InfeasibleError, InputError
from torchhgp.hypergraph import Hypergraph
from torchhgp.kernels import choose, running_on
from torchhgp.kernels.level import Parts
from torchhgp.loading import as_graph
from torchhgp.result import Partition, evaluate
from torchhgp.runtime.memory import refusing_overflow, require_memory
from torchhgp.runtime.monitor import Monitor
from torchhgp.runtime.threads import torch_on_one_thread
from torchhgp.scoring import fewest_parts, require_feasible
from torchhgp.scoring.assignments import checked_assignment
from torchhgp.scoring.validity import mixes_groups
from torchhgp.search.balanced.limits import IMBALANCE, balanced_limits, checked_balance, none_found
from torchhgp.search.context import Context
from torchhgp.search.limits.exact_packing import only_pack
from torchhgp.search.options import Options
from torchhgp.search.pipeline import search
from torchhgp.search.preparation.finest import upload
from torchhgp.search.preparation.fixed import (
    FREE,
    checked_fixed,
    keeps_fixed,
    least_parts,
    named,
    with_fixed_moved,
)
from torchhgp.search.preparation.groups import group_ids, split_by_group
from torchhgp.search.presets import preset_options
from torchhgp.search.problem import Problem
from torchhgp.splitting import for_relays, split_to_fit

# The least that any search takes besides the graph, in bytes.
PIN_MEMORY, NODE_MEMORY = 12, 150
FRESH_START_GAIN = 0.05  # a fresh start moves every node, so it replaces `initial` only if this much better


class HypergraphPartitioner:
    """Splits hypergraphs into parts that keep `constraints`, with as little connectivity as it can find.

    Args:
        constraints: a `Constraints`, or the name of a chip or of a set of limits. None is "small", or
            with `num_parts` no other limit.
        preset: "fast", "default", "quality", or "paper" for Ronzani and Silvano's algorithm as published.
        seed: with the graph, the limits and the preset, it fixes the result on any device and thread count.
        device: None takes CUDA where it works, else the CPU.
        kernels: "numba", "triton", or None to follow the device. Triton on the CPU is interpreted.
        progress: whether to show bars. None shows them on a terminal or in a notebook.
    """

    def __init__(
        self,
        constraints: Constraints | str | None = None,
        *,
        preset: str = "default",
        seed: int = 0,
        device: str | torch.device | None = None,
        kernels: str | None = None,
        progress: bool | None = None,
    ) -> None:
        self.constraints = resolve("small" if constraints is None else constraints)
        self._beside_balance = Constraints() if constraints is None else self.constraints
        self.preset, self.seed, self.progress = preset, _checked_seed(seed), progress
        self._options = preset_options(preset)
        self.device, self._kernels = choose(device, kernels)

    def partition(
        self,
        graph: Hypergraph,
        *,
        groups: Any = None,
        initial: Any = None,
        split: bool = False,
        num_parts: int | None = None,
        imbalance: float = IMBALANCE,
        fixed: Any = None,
    ) -> Partition:
        """A valid partition of `graph`, or an `InfeasibleError`.

        Args:
            groups: an integer for each node, or "population". Nodes of different groups never share a part.
            initial: an assignment to start from. Where it is valid, the result is never worse.
            split: add relays for each node whose fan-in no part takes. `result.graph` then has them.
            num_parts: exactly so many parts, of size at most (1 + `imbalance`) × ⌈total size ÷ num_parts⌉.
            fixed: for each node, the id of the part that it must end in, or -1.
        """
        if not isinstance(graph, Hypergraph):
            raise InputError(
                f"Expected a Hypergraph, not {type(graph).__name__}. "
                "For a file or a model, call torchhgp.partition(source) instead."
            )
        monitor, fixed = Monitor(self.progress), checked_fixed(fixed, graph.num_nodes)
        num_parts, imbalance = checked_balance(num_parts, imbalance)
        constraints = self._beside_balance if num_parts else self.constraints
        if _checked_switch("split", split):
            with monitor.phase("splitting"):
                whole, graph = graph, split_to_fit(graph, constraints)
                fixed = for_relays(fixed, "fixed", whole, graph, FREE)
                groups, initial = (
                    for_relays(groups, "groups", whole, graph),
                    for_relays(initial, "initial", whole, graph),
                )
        with monitor.phase("checks"):
            groups = group_ids(groups, graph.num_nodes, graph.populations)
            if initial is not None:
                initial = checked_assignment(initial, graph.num_nodes, "initial")
                initial = split_by_group(with_fixed_moved(initial, fixed), groups)
            if num_parts:
                constraints = balanced_limits(
                    graph.bundles, constraints, num_parts, imbalance, groups, graph.node_names
                )
            require_feasible(
                graph.bundles,
                graph.populations,
                constraints,
                groups,
                graph.node_names,
                graph.details.unfolded_fan_in,
            )
            least = least_parts(graph.bundles, constraints, num_parts, fixed, groups)
        if graph.num_nodes == 0:
            result = evaluate(graph, groups, constraints)
        else:
            with self._resources(graph):
                problem = Problem(
                    graph.bundles, constraints, groups, fixed=fixed, populations=graph.populations
                )
                result = self._search(graph, problem, least, initial, monitor)
        result.seconds = monitor.seconds
        if num_parts and result.num_parts > num_parts:
            raise none_found(num_parts, result.num_parts, constraints)
        return _checked(result, groups, fixed, least)

    @contextlib.contextmanager
    def _resources(self, graph: Hypergraph) -> Iterator[None]:
        what = f"Partitioning {graph.num_nodes:,} nodes and {graph.num_pins:,} pins"
        if self.device.type == "cpu":
            require_memory(PIN_MEMORY * len(graph.bundles.destinations) + NODE_MEMORY * graph.num_nodes, what)
        with refusing_overflow(what), running_on(self.device), torch_on_one_thread():
            yield

    def _search(
        self, graph: Hypergraph, problem: Problem, least: int, initial: np.ndarray | None, monitor: Monitor
    ) -> Partition:
        context = Context(self._kernels, tuple(problem.limits.values()), self.device, self.seed, monitor)
        context = replace(
            context.branch(), most_parts=problem.constraints.capacity("max_parts"), least_parts=least
        )
        if initial is None:
            return _scored(graph, problem, search(problem, None, self._options, context), context)
        start = Parts(upload(initial.astype(np.int32), context), int(initial.max()) + 1)
        return _improved(graph, problem, start, self._options, context)


def _scored(graph: Hypergraph, problem: Problem, parts: Parts, context: Context) -> Partition:
    with context.monitor.phase("checks"):
        return evaluate(graph, named(parts.ids.cpu().numpy(), problem.fixed), problem.constraints)


def _improved(
    graph: Hypergraph, problem: Problem, start: Parts, options: Options, context: Context
) -> Partition:
    """The best of `start` refined, `start` itself, and a fresh start."""
    found = []
    with contextlib.suppress(InfeasibleError):
        found.append(_scored(graph, problem, search(problem, start, options, context), context))
    # The search rounds weights, and estimates routes: either could lose a little.
    if start.total >= context.least_parts and _scored(graph, problem, start, context).valid:
        found.append(_scored(graph, problem, only_pack(problem, start, options, context), context))
    try:
        fresh = _scored(graph, problem, search(problem, None, options, context), context)
    except InfeasibleError:
        if not found:
            raise
        return min(found, key=_rank)
    best = min(found, key=_rank, default=fresh)
    return fresh if _rank(fresh, 1 + FRESH_START_GAIN) < _rank(best) else best


def _rank(result: Partition, handicap: float = 1) -> tuple[int, float]:
    return 0 if result.valid else result.num_parts, handicap * result.connectivity


def partition(
    source: Any,
    constraints: Constraints | str | None = None,
    *,
    example_inputs: Any = None,
    preset: str = "default",
    seed: int = 0,
    device: str | torch.device | None = None,
    kernels: str | None = None,
    progress: bool | None = None,
    groups: Any = None,
    initial: Any = None,
    split: bool = False,
    num_parts: int | None = None,
    imbalance: float = IMBALANCE,
    fixed: Any = None,
    **reading: Any,
) -> Partition:
    """Split a network over cores so that every limit holds, and few spikes cross between cores.

    `source` is a `Hypergraph`, an `nn.Module` with its `example_inputs`, a NIR graph, or the path of any
    file that `load` reads. Other keywords, such as `rates`, `external_inputs` and `time_axis`, go to
    `from_module`, `from_nir` or `load`. `HypergraphPartitioner` describes the rest.
    """
    partitioner = HypergraphPartitioner(
        constraints, preset=preset, seed=seed, device=device, kernels=kernels, progress=progress
    )
    monitor = Monitor()
    with monitor.phase("reading"):
        graph = as_graph(source, example_inputs, progress, reading)
    result = partitioner.partition(
        graph,
        groups=groups,
        initial=initial,
        split=split,
        num_parts=num_parts,
        imbalance=imbalance,
        fixed=fixed,
    )
    if graph is not source:
        result.seconds = monitor.seconds | result.seconds
    return result


def _checked_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def _checked_seed(seed: Any) -> int:
    try:
        return operator.index(seed)
    except TypeError:
        raise InputError(f"seed is {seed!r}. Give a whole number.") from None


def _checked(result: Partition, groups: np.ndarray, fixed: np.ndarray | None, least: int) -> Partition:
    """The last word belongs to `evaluate`, which shares no state with the search."""
    constraints = result.constraints
    if result.num_parts > constraints.capacity("max_parts"):
        raise InfeasibleError(
            f"Found no partition within max_parts={constraints.max_parts:,}: the fewest parts reached is "
            f"{result.num_parts:,}. It is not proven that none exists, since the lower bound is "
            f"{fewest_parts(result.graph.bundles, constraints, groups):,}. "
            f"Raise max_parts to {result.num_parts:,}, raise the other limits, or try preset 'quality'."
        )
    parts = result.assignment.cpu().numpy()
    if (
        not result.valid
        or mixes_groups(parts, groups)
        or not keeps_fixed(parts, fixed)
        or result.num_parts < least
    ):
        fault = result.violations[0] if result.violations else "it breaks groups, fixed or num_parts"
        raise RuntimeError(f"The search ended on an invalid partition, which is a bug in torchhgp: {fault}")
    return result
