"""All that one call asks for, and the problem that it becomes once it is checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from torchhgp.api.balance import IMBALANCE, balanced_limits, checked_balance
from torchhgp.api.fewer_parts import Demand
from torchhgp.api.splitting import for_relays, split_to_fit
from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints, part_noun
from torchhgp.runtime.monitor import Monitor
from torchhgp.scoring import require_feasible
from torchhgp.scoring.assignments import checked_assignment
from torchhgp.scoring.feasibility import PROVEN, too_few_parts
from torchhgp.scoring.sharing.listed import listed_synapses
from torchhgp.search.blocks.shapes import Shapes, checked_shapes
from torchhgp.search.preparation.fixed import checked_fixed, least_parts, with_fixed_moved
from torchhgp.search.preparation.groups import split_by_group
from torchhgp.search.problem import FREE, Problem

NO_LIMITS = Constraints()


@dataclass(frozen=True)
class Request:
    """The arguments as the user gave them. `HypergraphPartitioner` describes each, and `Demand` the last."""

    graph: Hypergraph
    constraints: Constraints = NO_LIMITS
    objective: str = "connectivity"
    groups: Any = None
    initial: Any = None
    split: Any = False
    blocks: Any = False
    num_parts: Any = None
    imbalance: Any = IMBALANCE
    fixed: Any = None
    read_unfolded: Callable[[], Hypergraph] | None = None


class Accepted(NamedTuple):
    """A request that is well formed, and not proven to have no answer."""

    graph: Hypergraph  # with its relays
    problem: Problem
    shapes: Shapes | None  # of the blocks that were given; None without blocks
    demand: Demand  # for the advice in a refusal


def accept(request: Request, monitor: Monitor) -> Accepted:
    """Raises `InputError` or `InfeasibleError` for whatever can be refused before any search."""
    request = _with_checked_options(request)
    if request.split:
        with monitor.phase("splitting"):
            request = _with_relays(request)
    with monitor.phase("checks"):
        request = replace(request, fixed=checked_fixed(request.fixed, request.graph.num_nodes))
        shapes = checked_shapes(request.blocks, request.graph.populations)
        if shapes is None and request.constraints.share_kernels and request.graph.populations:
            shapes = {}
        demand = Demand(request.graph, request.constraints, request.groups, request.read_unfolded)
        return Accepted(request.graph, _problem_of(request, demand), shapes, demand)


def _with_checked_options(request: Request) -> Request:
    num_parts, imbalance = checked_balance(request.num_parts, request.imbalance)
    if request.objective == "time" and num_parts:
        raise InputError(
            'objective="time" chooses the parts itself, so it takes no num_parts. Use max_parts.'
        )
    if not isinstance(request.split, bool | np.bool_):
        raise InputError(
            f"split is {request.split!r}. Give True or False. For a limit of your own, use split_fan_in."
        )
    return replace(request, num_parts=num_parts, imbalance=imbalance)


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


def _problem_of(request: Request, demand: Demand) -> Problem:
    graph = request.graph
    groups = demand.group_ids()
    start = None
    if request.initial is not None:
        initial = checked_assignment(request.initial, graph.num_nodes, "initial")
        start = split_by_group(with_fixed_moved(initial, request.fixed), groups)

    constraints = request.constraints
    if request.num_parts:
        constraints = balanced_limits(
            graph.bundles, constraints, request.num_parts, request.imbalance, groups, graph.node_names
        )
    of_a_part = replace(constraints, max_parts=None)
    unfolded_fan_in = graph.details.unfolded_fan_in
    require_feasible(graph.bundles, graph.populations, of_a_part, groups, graph.node_names, unfolded_fan_in)
    _require_enough_parts(demand)
    listed = listed_synapses(graph.bundles, constraints)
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
        least_parts=least_parts(listed, constraints, request.num_parts, request.fixed, groups),
    )


def _require_enough_parts(demand: Demand) -> None:
    max_parts = demand.constraints.max_parts
    if max_parts is None:
        return
    bound = demand.fewest_parts()
    if bound > max_parts:
        failure = too_few_parts(max_parts, bound, part_noun(demand.constraints))
        raise InfeasibleError("\n".join([failure, PROVEN, *demand.advice()]))
