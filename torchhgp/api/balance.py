"""`num_parts` and `imbalance` as limits, and the proofs that they cannot be kept."""

import contextlib
import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import UNLIMITED, Constraints
from torchhgp.scoring import fewest_parts
from torchhgp.scoring.feasibility import obstacles

IMBALANCE = 0.03


def checked_balance(num_parts: Any, imbalance: Any) -> tuple[int | None, float]:
    share = math.nan
    if isinstance(imbalance, numbers.Real) and not isinstance(imbalance, bool):
        with contextlib.suppress(OverflowError):
            share = float(imbalance)
    if not 0 <= share < math.inf:
        raise InputError(f"imbalance is {imbalance!r}. Give a finite number from 0, such as 0.03 for 3%.")
    if num_parts is None:
        if imbalance != IMBALANCE:
            raise InputError("imbalance says how unequal num_parts parts may be. Give num_parts too.")
        return None, IMBALANCE
    if isinstance(num_parts, bool) or not isinstance(num_parts, numbers.Integral) or int(num_parts) < 1:
        raise InputError(f"num_parts is {num_parts!r}. Give a whole number of at least 1.")
    return int(num_parts), share


def balanced_limits(
    graph: Bundles,
    constraints: Constraints,
    num_parts: int,
    imbalance: float,
    groups: np.ndarray,
    node_names: Sequence[str] | None = None,
) -> Constraints:
    """`constraints` with the `max_size` and `max_parts` of balanced parts, unless these cannot exist."""
    sizes = graph.node_sizes
    if constraints.max_parts is not None and num_parts > constraints.max_parts:
        raise InputError(
            f"num_parts is {num_parts:,}, and max_parts is {constraints.max_parts:,}. Leave out max_parts."
        )
    if num_parts > len(sizes):
        raise InfeasibleError(
            f"num_parts is {num_parts:,}, but the graph has only {len(sizes):,} nodes, and no part may be "
            "empty. Lower num_parts."
        )
    mean, heaviest = -(-int(sizes.sum()) // num_parts), int(sizes.argmax())
    size = max(int(min((1 + imbalance) * mean, UNLIMITED)), 1)
    if sizes[heaviest] > size:
        name = heaviest if node_names is None else repr(str(node_names[heaviest]))
        raise InfeasibleError(
            f"Node {name} has size {sizes[heaviest]:,}, and with num_parts={num_parts:,} and "
            f"imbalance={imbalance:g} a part takes {size:,}. Lower num_parts, or raise imbalance to "
            f"{(int(sizes[heaviest]) * 1000 // mean + 1) / 1000 - 1:.3f}."
        )
    limits = replace(constraints, max_size=min(size, constraints.capacity("max_size")), max_parts=None)
    # Nodes that break another limit alone get `require_feasible`'s message, which names their layers.
    if (bound := fewest_parts(graph, limits, groups)) > num_parts and not obstacles(graph, None, limits):
        raise InfeasibleError(_too_few(graph, constraints, num_parts, size, bound, groups))
    return replace(limits, max_parts=num_parts)


def _too_few(
    graph: Bundles, constraints: Constraints, num_parts: int, size: int, bound: int, groups: np.ndarray
) -> str:
    apart = f"the {int(groups.max()) + 1:,} groups" if groups.any() else "the nodes"
    if (least := fewest_parts(graph, constraints, groups)) > num_parts:
        within = f" within {constraints}" if constraints.part_limits() else ""
        return (
            f"num_parts is {num_parts:,}, and {apart} need at least {least:,} parts{within}. "
            "Raise num_parts. A search may need more than this lower bound."
        )
    return (
        f"num_parts is {num_parts:,}, so a part takes size {size:,}, and {apart} need at least {bound:,} "
        "such parts. Raise imbalance."
    )
