"""From an accepted request to its result, on one device."""

from dataclasses import replace

import torch

from torchhgp.api.request import Accepted
from torchhgp.api.verdict import require_valid
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.kernels.interface import Kernels
from torchhgp.results.partition import Partition, evaluate
from torchhgp.runtime.memory import refusing_overflow, require_memory
from torchhgp.runtime.monitor import Monitor
from torchhgp.runtime.threads import torch_on_one_thread
from torchhgp.scoring.node_loads import LIMIT_BITS
from torchhgp.scoring.sharing.listed import shared_convolutions
from torchhgp.search.blocks.driver import Objective, search_in_blocks
from torchhgp.search.blocks.sharing.driver import search_with_shared_kernels
from torchhgp.search.connectivity import least_connectivity
from torchhgp.search.context import Context, context_for
from torchhgp.search.preparation.fixed import named
from torchhgp.search.presets import Preset
from torchhgp.search.problem import Problem
from torchhgp.search.timing.driver import least_time

OBJECTIVES: dict[str, Objective] = {"connectivity": least_connectivity, "time": least_time}

# The least that any search takes besides the graph.
BYTES_A_PIN = 12
BYTES_A_NODE = 150


def solve(
    accepted: Accepted, preset: Preset, seed: int, monitor: Monitor, device: torch.device, kernels: Kernels
) -> Partition:
    graph, problem = accepted.graph, accepted.problem
    if graph.num_nodes == 0:
        return evaluate(graph, problem.groups, problem.constraints)
    if device.type == "cpu":
        least_bytes = BYTES_A_PIN * len(problem.graph.destinations) + BYTES_A_NODE * graph.num_nodes
        require_memory(least_bytes, describe_job(graph))

    with refusing_overflow(describe_job(graph)), torch_on_one_thread():
        result = _searched(accepted, problem, preset, context_for(problem, kernels, device, seed, monitor))
        if not result.valid and problem.constraints.max_work is not None:
            eased = _with_room_for_rounding(problem)
            second = _searched(accepted, eased, preset, context_for(eased, kernels, device, seed, monitor))
            if second.valid:
                result = second
        with monitor.phase("checks"):
            require_valid(result, problem, accepted.demand)
    return result


def _searched(accepted: Accepted, problem: Problem, preset: Preset, context: Context) -> Partition:
    """What a search of `problem` finds, scored under the limits that were accepted."""
    objective = OBJECTIVES[problem.objective]
    shapes = accepted.shapes
    with torch.inference_mode():  # small levels spend much of their time in torch's dispatch
        if shapes is None:
            parts = objective(problem, preset, context)
        else:
            is_shared = shared_convolutions(problem.graph, problem.constraints)
            search = search_with_shared_kernels if is_shared else search_in_blocks
            solution, shapes = search(problem, shapes, objective, preset, context)
            parts = solution.parts

    with context.monitor.phase("checks"):
        ids = named(parts.ids.cpu().numpy(), problem.fixed)
        result = evaluate(accepted.graph, ids, accepted.problem.constraints)
        result.block_shapes = shapes
    return result


def _with_room_for_rounding(problem: Problem) -> Problem:
    """The search rounds each node's work up, so it rejects a part that is exactly at `max_work`.

    This problem has room for the rounding of a whole part. The scorer then decides whether its result holds.
    """
    constraints = problem.constraints
    most_nodes = min(len(problem.groups), constraints.capacity("max_size"))
    unit = 2.0 ** (2 - LIMIT_BITS)  # the largest share of the limit that one node's rounding adds
    max_work = constraints.capacity("max_work") * (1 + (most_nodes + 1) * unit)
    return replace(problem, constraints=replace(constraints, max_work=max_work))


def describe_job(graph: Hypergraph) -> str:
    """The subject of a message that says that memory has run out."""
    return f"Partitioning {graph.num_nodes:,} nodes and {graph.num_pins:,} pins"
