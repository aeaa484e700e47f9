"""From an accepted request to its result, on one device."""

import torch

from torchhgp.api.request import Accepted
from torchhgp.api.verdict import require_valid
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.kernels.interface import Kernels
from torchhgp.results.partition import Partition, evaluate
from torchhgp.runtime.memory import refusing_overflow, require_memory
from torchhgp.runtime.monitor import Monitor
from torchhgp.runtime.threads import torch_on_one_thread
from torchhgp.search.blocks.driver import Objective, search_in_blocks
from torchhgp.search.connectivity import least_connectivity
from torchhgp.search.context import context_for
from torchhgp.search.preparation.fixed import named
from torchhgp.search.presets import Preset
from torchhgp.search.timing.driver import least_time

OBJECTIVES: dict[str, Objective] = {"connectivity": least_connectivity, "time": least_time}

# The least that any search takes besides the graph.
BYTES_A_PIN = 12
BYTES_A_NODE = 150


def solve(
    accepted: Accepted, preset: Preset, seed: int, monitor: Monitor, device: torch.device, kernels: Kernels
) -> Partition:
    graph, problem, shapes = accepted
    if graph.num_nodes == 0:
        return evaluate(graph, problem.groups, problem.constraints)
    if device.type == "cpu":
        least_bytes = BYTES_A_PIN * len(problem.graph.destinations) + BYTES_A_NODE * graph.num_nodes
        require_memory(least_bytes, describe_job(graph))

    with refusing_overflow(describe_job(graph)), torch_on_one_thread():
        context = context_for(problem, kernels, device, seed, monitor)
        objective = OBJECTIVES[problem.objective]
        with torch.inference_mode():  # small levels spend much of their time in torch's dispatch
            if shapes is None:
                parts = objective(problem, preset, context)
            else:
                solution, shapes = search_in_blocks(problem, shapes, objective, preset, context)
                parts = solution.parts

        with monitor.phase("checks"):
            result = evaluate(graph, named(parts.ids.cpu().numpy(), problem.fixed), problem.constraints)
            result.block_shapes = shapes
            require_valid(result, problem)
    return result


def describe_job(graph: Hypergraph) -> str:
    """The subject of a message that says that memory has run out."""
    return f"Partitioning {graph.num_nodes:,} nodes and {graph.num_pins:,} pins"
