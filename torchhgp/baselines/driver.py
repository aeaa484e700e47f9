"""What every baseline does around its search: the proofs before it, and the two limits that it ignores."""

from collections.abc import Callable

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.hypergraph import Hypergraph, require_graph
from torchhgp.hardware.constraints import Constraints, resolve
from torchhgp.results.partition import Partition, evaluate
from torchhgp.runtime.monitor import Monitor
from torchhgp.scoring import require_feasible
from torchhgp.scoring.halving import halved

Search = Callable[[Bundles, Constraints], np.ndarray]  # keeps every limit but routes and parts

_UNPROVEN = "It is not proven that no partition exists: try torchhgp.partition, which searches harder"


def run(name: str, search: Search, graph: Hypergraph, constraints: Constraints | str) -> Partition:
    require_graph(graph, name)
    constraints = resolve(constraints)
    monitor = Monitor()
    with monitor.phase("checks"):
        require_feasible(graph.bundles, graph.populations, constraints, node_names=graph.node_names)
    with monitor.phase("search"):
        parts = search(graph.bundles, constraints) if graph.num_nodes else np.empty(0, np.int64)
    with monitor.phase("checks"):
        result = evaluate(graph, parts, constraints)
    with monitor.phase("routes"):
        result = _within_routes(name, result)
    if result.num_parts > constraints.capacity("max_parts"):
        raise InfeasibleError(
            f"{name} reached {result.num_parts:,} parts, and max_parts is {constraints.max_parts:,}. "
            f"{_UNPROVEN}, or raise max_parts."
        )
    if not result.valid:
        raise RuntimeError(f"{name} broke a limit, which is a bug in torchhgp: {result.violations[0]}")
    result.seconds = monitor.seconds
    return result


def _within_routes(name: str, result: Partition) -> Partition:
    """Halve each part that has too many routes, until none has. A half keeps every other limit."""
    most = result.constraints.capacity("max_routes")
    while (over := result.routes.cpu().numpy() > most).any():
        parts = result.assignment.cpu().numpy()
        counts = np.bincount(parts)
        if (stuck := over & (counts == 1)).any():
            # Halving other parts can only add to its routes.
            node = int(stuck[parts].argmax())
            raise InfeasibleError(
                f"{name} left node {node:,} alone in a part with {int(result.routes[parts[node]]):,} routes, "
                f"and max_routes is {most:,}. {_UNPROVEN}, or raise max_routes."
            )
        result = evaluate(result.graph, halved(parts, over), result.constraints)
    return result
