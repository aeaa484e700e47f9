"""Fixed nodes, which must end in the parts whose ids the user gives.

The nodes of one id are one node of the search, a column of loads lets a part hold only one such node, and the
parts get their ids at the end. So no phase of the search needs to keep ids.
"""

from typing import Any

import numpy as np

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.arrays import numbers
from torchhgp.graph.storage.quotient import reach
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind, figure
from torchhgp.hardware.overrides import may_raise
from torchhgp.scoring.counts import score
from torchhgp.scoring.needs import fewest_routes, node_needs
from torchhgp.scoring.passes import row_sums, sum_by
from torchhgp.search.problem import FREE


def checked_fixed(fixed: Any, num_nodes: int) -> np.ndarray | None:
    """Check the argument `fixed`. Returns a copy, int64 [nodes], or None if no node is fixed."""
    if fixed is None:
        return None
    remedy = f"Give a part id from 0, or -1 for a free node, for each of the {num_nodes:,} nodes."
    if isinstance(fixed, dict | str):
        raise InputError(f"fixed is a {type(fixed).__name__}. {remedy}")
    ids = numbers(fixed, "fixed")
    if ids.shape != (num_nodes,):
        found = f"{len(ids):,} entries" if ids.ndim == 1 else f"the shape {ids.shape}"
        raise InputError(f"fixed has {found}. {remedy}")
    if ids.dtype.kind == "b":
        raise InputError(f"fixed holds True and False. {remedy}")
    with np.errstate(invalid="ignore"):
        whole = ids.astype(np.int64)
    is_wrong = (whole != ids) | (whole < FREE)
    if is_wrong.any():
        node = is_wrong.argmax()
        raise InputError(f"fixed puts node {node} in part {ids[node]}. {remedy}")
    return whole if (whole != FREE).any() else None


def over_blocks(fixed: np.ndarray | None, blocks: np.ndarray | None) -> np.ndarray | None:
    """`fixed`, extended from each fixed node to its whole block."""
    if fixed is None or blocks is None:
        return fixed
    block_parts = np.full(int(blocks.max()) + 1, FREE)
    np.maximum.at(block_parts, blocks, fixed)
    extended = block_parts[blocks]
    disagrees = (fixed != FREE) & (fixed != extended)
    if disagrees.any():
        node = disagrees.argmax()
        raise InputError(
            f"fixed puts node {node} in part {fixed[node]}, and another node of its block in part "
            f"{extended[node]}. Give blocks a smaller shape for that population."
        )
    return extended


def least_parts(
    graph: Bundles,
    constraints: Constraints,
    num_parts: int | None,
    fixed: np.ndarray | None,
    groups: np.ndarray,
    blocks: np.ndarray | None = None,
) -> int:
    """How many parts a result must have: no part is empty, so each id below a fixed one needs a node.

    It raises where that, or the fixed nodes alone, rule out any partition.
    """
    reason = f"num_parts is {num_parts or 0:,}"
    if fixed is None:
        if num_parts and blocks is not None:
            _require_enough(num_parts, blocks, reason, "blocks", "num_parts")
        return num_parts or 0

    node = int(fixed.argmax())
    last = int(fixed[node])
    option = "num_parts" if num_parts else "max_parts"
    if constraints.max_parts and last >= constraints.capacity("max_parts"):
        raise InputError(
            f"fixed puts node {node} in part {last:,}, but {option} is {constraints.max_parts:,}, so the "
            f"last part is {constraints.max_parts - 1:,}. Lower that id, or raise {option}."
        )
    if not num_parts:
        reason = f"fixed puts node {node} in part {last:,}, which makes {last + 1:,} parts"
    least = num_parts or last + 1
    clusters = with_fixed_merged(np.arange(len(groups)) if blocks is None else blocks, fixed)
    units = "fixed ids and free nodes" if blocks is None else "fixed ids and blocks"
    _require_enough(least, clusters, reason, units, "num_parts" if num_parts else "the ids")
    _require_groups_apart(fixed, groups, constraints.capacity("max_parts"), option)
    _require_within_limits(graph, constraints, fixed)
    return least


def _require_enough(parts: int, clusters: np.ndarray, reason: str, units: str, option: str) -> None:
    """Raise if there are fewer clusters than `parts`. The other arguments are words for the message."""
    count = int(clusters.max()) + 1
    if count < parts:
        raise InfeasibleError(
            f"{reason}, and no part may be empty, but the {units} can fill only {count:,}. Lower {option}."
        )


def _require_groups_apart(fixed: np.ndarray, groups: np.ndarray, most_parts: int, option: str) -> None:
    """Raise if an id mixes groups, or if the ids leave too few parts for the other groups."""
    nodes = np.flatnonzero(fixed != FREE)
    ids, firsts, ranks = np.unique(fixed[nodes], return_index=True, return_inverse=True)
    leaders = nodes[firsts][ranks]  # for each fixed node, the first one with its id
    differs = groups[nodes] != groups[leaders]
    if differs.any():
        leader, node = leaders[differs.argmax()], nodes[differs.argmax()]
        raise InfeasibleError(
            f"fixed puts nodes {leader} and {node} in part {fixed[node]:,}, but they are of different "
            "groups, which never share a part. Free one, or put both in one group."
        )
    free_groups = int(groups.max()) + 1 - len(np.unique(groups[nodes]))
    if len(ids) + free_groups > most_parts:
        raise InfeasibleError(
            f"The fixed ids and the groups with no fixed node need {len(ids) + free_groups:,} parts, and "
            f"{option} is {most_parts:,}. Raise {option}."
        )


def _require_within_limits(graph: Bundles, constraints: Constraints, fixed: np.ndarray) -> None:
    """Raise if the nodes of one id break a limit by themselves."""
    parts = fixed + 1  # all free nodes are in part 0, which is not checked
    count = int(parts.max()) + 1
    scored = score(graph, parts, count, constraints)
    for name in constraints.part_limits():
        limit = PART_LIMITS[name]
        is_routes = limit.kind is Kind.ROUTES
        loads = _route_bounds(graph, constraints, parts, count) if is_routes else scored.counts(name)
        part = int(loads[1:].argmax())
        load = loads[1 + part]
        if load > constraints.ceiling(name):
            amount = f"at least {figure(load.item())}" if is_routes else figure(load.item())
            is_balanced = name == "max_size" and constraints.max_parts is not None
            options = f"{name} or imbalance" if is_balanced else name
            remedy = f", or raise {options}" if is_balanced or may_raise(constraints, name, load) else ""
            raise InfeasibleError(
                f"The nodes that are fixed in part {part:,} have {limit.amount(amount, limit.unit)}, and "
                f"a part takes {figure(constraints.capacity(name))} ({name}). Fix fewer nodes there{remedy}."
            )


def _route_bounds(graph: Bundles, constraints: Constraints, parts: np.ndarray, count: int) -> np.ndarray:
    """A lower bound on each part's routes, wherever the free nodes of part 0 go.

    An edge counts only for its first source, since its sources may share their routes.
    """
    set_of_edge, reached = reach(graph, parts, count)
    is_fixed_part = np.minimum(np.arange(count), 1)
    fixed_parts_reached = row_sums(reached.offsets, reached.ids, is_fixed_part)[set_of_edge]
    routes = np.maximum(
        fixed_parts_reached, fewest_routes(graph, constraints, node_needs(graph, constraints))
    )
    has_source = np.diff(graph.source_offsets) > 0
    first_sources = graph.sources[graph.source_offsets[:-1][has_source]]
    return sum_by(parts[first_sources], routes[has_source], count)


def with_fixed_merged(clusters: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """`clusters`, with the fixed nodes taken out into one cluster for each id, and numbered with no gaps."""
    if fixed is None:
        return clusters
    return np.unique(np.where(fixed == FREE, clusters, -1 - fixed), return_inverse=True)[1]


def with_fixed_moved(initial: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """`initial` with each fixed node in the part of its id, unless renumbering its parts would do."""
    if fixed is None:
        return initial
    pairs = np.unique(np.stack([fixed, initial])[:, fixed != FREE], axis=1)
    is_one_to_one = all(len(np.unique(side)) == len(side) for side in pairs)
    if is_one_to_one:
        return initial
    return np.where(fixed == FREE, initial, fixed)


def named(parts: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """`parts` renumbered: those with fixed nodes take their ids, and the others the ids left, in order."""
    if fixed is None:
        return parts
    ids = np.full(int(parts.max()) + 1, FREE)
    is_fixed = fixed != FREE
    ids[parts[is_fixed]] = fixed[is_fixed]
    is_free = ids == FREE
    ids[is_free] = np.setdiff1d(np.arange(len(ids)), ids)[: is_free.sum()]
    return ids[parts]


def keeps_fixed(parts: np.ndarray, fixed: np.ndarray | None) -> bool:
    return fixed is None or bool(((fixed == FREE) | (fixed == parts)).all())
