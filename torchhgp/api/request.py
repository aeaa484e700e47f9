"""All that one call asks for, and the problem that it becomes once it is checked."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from torchhgp.api.balance import IMBALANCE, balanced_limits, checked_balance
from torchhgp.api.splitting import for_relays, split_to_fit
from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.runtime.monitor import Monitor
from torchhgp.scoring import require_feasible
from torchhgp.scoring.assignments import checked_assignment
from torchhgp.scoring.inputs import with_inputs_apart
from torchhgp.search.blocks.shapes import Shapes, checked_shapes
from torchhgp.search.preparation.fixed import checked_fixed, least_parts, with_fixed_moved
from torchhgp.search.preparation.groups import group_ids, split_by_group
from torchhgp.search.problem import FREE, Problem


@dataclass(frozen=True)
class Request:
    """The arguments as the user gave them. `HypergraphPartitioner` describes each."""

    graph: Hypergraph
    constraints: Constraints
    objective: str = "connectivity"
    groups: Any = None
    initial: Any = None
    split: Any = False
    blocks: Any = False
    num_parts: Any = None
    imbalance: Any = IMBALANCE
    fixed: Any = None


class Accepted(NamedTuple):
    """A request that is well formed, and not proven to have no answer."""

    graph: Hypergraph  # with its relays
    problem: Problem
    shapes: Shapes | None  # of the blocks that were given; None without blocks


def accept(request: Request, monitor: Monitor) -> Accepted:
    """Raises `InputError` or `InfeasibleError` for whatever can be refused before any search."""
    request = _with_checked_options(request)
    if request.split:
        with monitor.phase("splitting"):
            request = _with_relays(request)
    with monitor.phase("checks"):
        shapes = checked_shapes(request.blocks, request.graph.populations)
        return Accepted(request.graph, _problem_of(request), shapes)


def _with_checked_options(request: Request) -> Request:
    fixed = checked_fixed(request.fixed, request.graph.num_nodes)
    num_parts, imbalance = checked_balance(request.num_parts, request.imbalance)
    if request.objective == "time" and num_parts:
        raise InputError(
            'objective="time" chooses the parts itself, so it takes no num_parts. Use max_parts.'
        )
    if not isinstance(request.split, bool | np.bool_):
        raise InputError(
            f"split is {request.split!r}. Give True or False. For a limit of your own, use split_fan_in."
        )
    return replace(request, fixed=fixed, num_parts=num_parts, imbalance=imbalance)


def _with_relays(request: Request) -> Request:
    whole = request.graph
    graph = split_to_fit(whole, request.constraints)
    return replace(
        request,
        graph=graph,
        groups=for_relays(request.groups, "groups", whole, graph),
        initial=for_relays(request.initial, "initial", whole, graph),
        fixed=for_relays(request.fixed, "fixed", whole, graph, FREE),
    )


def _problem_of(request: Request) -> Problem:
    graph = request.graph
    groups = group_ids(request.groups, graph.num_nodes, graph.populations)
    groups = with_inputs_apart(groups, graph.bundles, graph.populations, request.constraints.chip)
    start = None
    if request.initial is not None:
        initial = checked_assignment(request.initial, graph.num_nodes, "initial")
        start = split_by_group(with_fixed_moved(initial, request.fixed), groups)

    constraints = request.constraints
    if request.num_parts:
        constraints = balanced_limits(
            graph.bundles, constraints, request.num_parts, request.imbalance, groups, graph.node_names
        )
    require_feasible(
        graph.bundles, graph.populations, constraints, groups, graph.node_names, graph.details.unfolded_fan_in
    )
    return Problem(
        graph.bundles,
        constraints,
        groups,
        start=start,
        fixed=request.fixed,
        populations=graph.populations,
        spikes=graph.spikes,
        objective=request.objective,
        num_parts=request.num_parts,
        least_parts=least_parts(graph.bundles, constraints, request.num_parts, request.fixed, groups),
    )
