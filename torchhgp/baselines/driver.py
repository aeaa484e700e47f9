"""What surrounds every baseline's search: the checks before it, and the limits that it cannot keep."""

import numpy as np

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.hypergraph import Hypergraph, require_graph
from torchhgp.hardware.constraints import Constraints, resolve
from torchhgp.results.partition import Partition, evaluate
from torchhgp.runtime.monitor import Monitor
from torchhgp.scoring import require_feasible
from torchhgp.scoring.halving import Filling, filled_within_counts
from torchhgp.scoring.inputs import with_inputs_apart

_UNPROVEN = "It is not proven that no partition exists: try torchhgp.partition, which searches harder"


def run_baseline(name: str, search: Filling, graph: Hypergraph, constraints: Constraints | str) -> Partition:
    """The valid partition that `search` leads to. `name` is the baseline's, for messages."""
    require_graph(graph, name)
    constraints = resolve(constraints)
    if constraints.share_kernels:
        raise InputError(f"{name} keeps no blocks, so it cannot share kernels. Leave out share_kernels.")
    monitor = Monitor()
    with monitor.phase("checks"):
        require_feasible(graph.bundles, graph.populations, constraints, node_names=graph.node_names)
    with monitor.phase("search"):
        parts = np.empty(0, np.int64)
        if graph.num_nodes:
            parts = filled_within_counts(search, graph.bundles, constraints)
    with monitor.phase("checks"):
        parts = with_inputs_apart(parts, graph.bundles, graph.populations, constraints.chip)
        result = evaluate(graph, parts, constraints)
    _require_routes(name, result)
    if result.num_parts > constraints.capacity("max_parts"):
        raise InfeasibleError(
            f"{name} reached {result.num_parts:,} parts, and max_parts is {constraints.max_parts:,}. "
            f"{_UNPROVEN}, or raise max_parts."
        )
    if not result.valid:
        raise RuntimeError(f"{name} broke a limit, which is a bug in torchhgp: {result.violations[0]}")
    result.seconds = monitor.seconds
    return result


def _require_routes(name: str, result: Partition) -> None:
    max_routes = result.constraints.capacity("max_routes")
    parts = result.assignment.cpu().numpy()
    routes = result.routes.cpu().numpy()
    is_stuck = (routes > max_routes) & (np.bincount(parts) == 1)
    if is_stuck.any():
        node = int(is_stuck[parts].argmax())
        raise InfeasibleError(
            f"{name} left node {node:,} alone in a part with {int(routes[parts[node]]):,} routes, "
            f"and max_routes is {max_routes:,}. {_UNPROVEN}, or raise max_routes."
        )
