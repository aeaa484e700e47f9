"""Fixed nodes. Those of one id are one node of the search, a column of loads lets a part hold only one such
node, and the parts get their ids at the end. So no phase needs to keep ids."""

from typing import Any

import numpy as np

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.arrays import numbers
from torchhgp.graph.storage.quotient import reach
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind, figure
from torchhgp.scoring.counts import score
from torchhgp.scoring.needs import fewest_routes, node_needs
from torchhgp.scoring.passes import row_sums, sum_by
from torchhgp.search.problem import FREE


def checked_fixed(fixed: Any, num_nodes: int) -> np.ndarray | None:
    """A copy, int64 [nodes], or None if no node is fixed."""
    if fixed is None:
        return None
    wanted = f"Give a part id from 0, or -1 for a free node, for each of the {num_nodes:,} nodes."
    if isinstance(fixed, dict | str):
        raise InputError(f"fixed is a {type(fixed).__name__}. {wanted}")
    ids = numbers(fixed, "fixed")
    if ids.shape != (num_nodes,):
        found = f"{len(ids):,} entries" if ids.ndim == 1 else f"the shape {ids.shape}"
        raise InputError(f"fixed has {found}. {wanted}")
    if ids.dtype.kind == "b":
        raise InputError(f"fixed holds True and False. {wanted}")
    with np.errstate(invalid="ignore"):
        whole = ids.astype(np.int64)
    if len(bad := np.flatnonzero((whole != ids) | (whole < FREE))):
        raise InputError(f"fixed puts node {bad[0]} in part {ids[bad[0]]}. {wanted}")
    return whole if (whole != FREE).any() else None


def over_blocks(fixed: np.ndarray | None, blocks: np.ndarray | None) -> np.ndarray | None:
    """A block is fixed where any of its nodes is."""
    if fixed is None or blocks is None:
        return fixed
    of_blocks = np.full(int(blocks.max()) + 1, FREE)
    np.maximum.at(of_blocks, blocks, fixed)
    if len(bad := np.flatnonzero((fixed != FREE) & (fixed != of_blocks[blocks]))):
        raise InputError(
            f"fixed puts node {bad[0]} in part {fixed[bad[0]]}, and another node of its block in part "
            f"{of_blocks[blocks[bad[0]]]}. Give blocks a smaller shape for that population."
        )
    return of_blocks[blocks]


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
    least, asked = num_parts or 0, f"num_parts is {num_parts or 0:,}"
    if fixed is not None:
        node = int(fixed.argmax())
        last, name = int(fixed[node]), "num_parts" if num_parts else "max_parts"
        if last >= constraints.capacity("max_parts") and constraints.max_parts:
            raise InputError(
                f"fixed puts node {node} in part {last:,}, but {name} is {constraints.max_parts:,}, so the "
                f"last part is {constraints.max_parts - 1:,}. Lower that id, or raise {name}."
            )
        if not num_parts:
            least, asked = (
                last + 1,
                f"fixed puts node {node} in part {last:,}, which makes {last + 1:,} parts",
            )
    if least and (fixed is not None or blocks is not None):
        most = int(with_fixed_merged(np.arange(len(groups)) if blocks is None else blocks, fixed).max()) + 1
        if least > most:
            units = "free nodes" if blocks is None else "blocks"
            raise InfeasibleError(
                f"{asked}, and no part may be empty, but the {'fixed ids and ' * (fixed is not None)}{units} "
                f"can fill only {most:,}. Lower {'num_parts' if num_parts else 'the ids'}."
            )
    if fixed is not None:
        _require_apart(fixed, groups, constraints.capacity("max_parts"), name)
        _require_within(graph, constraints, fixed)
    return least


def _require_apart(fixed: np.ndarray, groups: np.ndarray, most: int, name: str) -> None:
    nodes = np.flatnonzero(fixed != FREE)
    _, firsts, dense = np.unique(fixed[nodes], return_index=True, return_inverse=True)
    leaders = nodes[firsts][dense]
    if len(bad := np.flatnonzero(groups[nodes] != groups[leaders])):
        raise InfeasibleError(
            f"fixed puts nodes {leaders[bad[0]]} and {nodes[bad[0]]} in part {fixed[nodes[bad[0]]]:,}, but "
            "they are of different groups, which never share a part. Free one, or put both in one group."
        )
    others = int(groups.max()) + 1 - len(np.unique(groups[nodes]))
    if len(firsts) + others > most:
        raise InfeasibleError(
            f"The fixed ids and the groups with no fixed node need {len(firsts) + others:,} parts, and "
            f"{name} is {most:,}. Raise {name}."
        )


def _require_within(graph: Bundles, constraints: Constraints, fixed: np.ndarray) -> None:
    parts, count = fixed + 1, int(fixed.max()) + 2  # with all free nodes in part 0
    scored = score(graph, parts, count)
    for name in constraints.part_limits():
        limit = PART_LIMITS[name]
        routes = limit.kind is Kind.ROUTES
        counts = (_fewest_routes(graph, constraints, parts, count) if routes else scored.counts(name))[1:]
        if counts.max() > constraints.ceiling(name):
            part, amount = int(counts.argmax()), "at least " * routes + figure(counts.max().item())
            balance = " or imbalance" * (name == "max_size" and constraints.max_parts is not None)
            raise InfeasibleError(
                f"The nodes that are fixed in part {part:,} have {limit.amount(amount, limit.unit)}, and "
                f"a part takes {figure(constraints.capacity(name))} ({name}). Fix fewer nodes there, or "
                f"raise {name}{balance}."
            )


def _fewest_routes(graph: Bundles, constraints: Constraints, parts: np.ndarray, count: int) -> np.ndarray:
    """Sources of one edge may share its routes, so only the first counts."""
    sets, reached = reach(graph, parts, count)
    spread = row_sums(reached.offsets, reached.ids, np.minimum(np.arange(count), 1))[sets]
    spread = np.maximum(spread, fewest_routes(graph, constraints, node_needs(graph, constraints)))
    sends = np.diff(graph.source_offsets) > 0
    return sum_by(parts[graph.sources[graph.source_offsets[:-1][sends]]], spread[sends], count)


def with_fixed_merged(clusters: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """Fixed nodes leave their clusters, for one of each id. The result is numbered with no gaps."""
    if fixed is None:
        return clusters
    return np.unique(np.where(fixed == FREE, clusters, -1 - fixed), return_inverse=True)[1]


def with_fixed_moved(initial: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """`initial` with each fixed node in the part of its id, unless other names for its parts would do."""
    if fixed is None:
        return initial
    pairs = np.unique(np.stack([fixed, initial])[:, fixed != FREE], axis=1)
    if all(len(np.unique(side)) == len(side) for side in pairs):
        return initial
    return np.where(fixed == FREE, initial, fixed)


def named(parts: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """Parts with fixed nodes take their ids, and the others the ids that are left, in their order."""
    if fixed is None:
        return parts
    names, held = np.full(int(parts.max()) + 1, FREE), fixed != FREE
    names[parts[held]] = fixed[held]
    unnamed = names == FREE
    names[unnamed] = np.setdiff1d(np.arange(len(names)), names)[: unnamed.sum()]
    return names[parts]


def keeps_fixed(parts: np.ndarray, fixed: np.ndarray | None) -> bool:
    return fixed is None or bool(((fixed == FREE) | (fixed == parts)).all())
