"""All that one call asks for, checked and proven not to be hopeless before any search."""

from typing import Any, NamedTuple

import numpy as np

from torchhgp.api.splitting import for_relays, split_to_fit
from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.runtime.monitor import Monitor
from torchhgp.scoring import require_feasible
from torchhgp.scoring.assignments import checked_assignment
from torchhgp.search.balanced.limits import balanced_limits, checked_balance
from torchhgp.search.blocks.shapes import Shapes, checked_shapes
from torchhgp.search.preparation.fixed import FREE, checked_fixed, least_parts, with_fixed_moved
from torchhgp.search.preparation.groups import group_ids, split_by_group


class Request(NamedTuple):
    graph: Hypergraph  # with its relays
    constraints: Constraints  # with those that balance the parts
    objective: str
    groups: np.ndarray
    initial: np.ndarray | None  # with no gaps, and no part that mixes groups
    fixed: np.ndarray | None
    shapes: Shapes | None  # the blocks that were given; None without blocks
    num_parts: int | None
    least_parts: int


def checked_request(
    graph: Hypergraph,
    constraints: Constraints,
    objective: str,
    groups: Any,
    initial: Any,
    split: Any,
    blocks: Any,
    num_parts: Any,
    imbalance: Any,
    fixed: Any,
    monitor: Monitor,
) -> Request:
    fixed, (num_parts, imbalance) = (
        checked_fixed(fixed, graph.num_nodes),
        checked_balance(num_parts, imbalance),
    )
    if objective == "time" and num_parts:
        raise InputError(
            'objective="time" chooses the parts itself, so it takes no num_parts. Use max_parts.'
        )
    if not isinstance(split, bool | np.bool_):
        raise InputError(
            f"split is {split!r}. Give True or False. For a limit of your own, use split_fan_in."
        )
    if split:
        with monitor.phase("splitting"):
            whole, graph = graph, split_to_fit(graph, constraints)
            groups = for_relays(groups, "groups", whole, graph)
            initial = for_relays(initial, "initial", whole, graph)
            fixed = for_relays(fixed, "fixed", whole, graph, FREE)
    with monitor.phase("checks"):
        bundles, names = graph.bundles, graph.node_names
        groups, shapes = (
            group_ids(groups, graph.num_nodes, graph.populations),
            checked_shapes(blocks, graph.populations),
        )
        if initial is not None:
            initial = checked_assignment(initial, graph.num_nodes, "initial")
            initial = split_by_group(with_fixed_moved(initial, fixed), groups)
        if num_parts:
            constraints = balanced_limits(bundles, constraints, num_parts, imbalance, groups, names)
        require_feasible(
            bundles, graph.populations, constraints, groups, names, graph.details.unfolded_fan_in
        )
        least = least_parts(bundles, constraints, num_parts, fixed, groups)
    return Request(graph, constraints, objective, groups, initial, fixed, shapes, num_parts, least)
