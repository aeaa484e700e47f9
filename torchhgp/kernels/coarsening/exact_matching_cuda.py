"""The heaviest matching on the pseudo-forest of proposals. `exact_matching_cpu.py` explains the terms."""

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.coarsening.matching_cuda import match_winners
from torchhgp.kernels.common.arrays_cuda import ids_below
from torchhgp.kernels.common.primitives_cuda import any_of, own_items
from torchhgp.kernels.common.segments_cuda import best_proposers
from torchhgp.kernels.launching.launch import kernel


def match_forest_exactly(pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
    nodes = ids_below(len(pairs), pairs.device)
    is_root = pairs[pairs] == nodes  # in a two-cycle, or proposing nothing
    children = torch.zeros_like(nodes).index_add_(0, pairs, (~is_root).int())
    worths = scores.new_zeros(len(scores))
    _offer_upward(len(pairs), pairs, scores, is_root, children == 0, children, worths)
    offers = scores - worths
    winners = best_proposers(pairs, offers, ~is_root & (offers > 0))
    cycle_matches = is_root & (pairs != nodes) & (scores >= worths + worths[pairs])
    return match_winners(pairs, torch.where(cycle_matches, pairs, winners), mates)


@kernel
def _offer_upward(
    count: tl.int64,
    pairs: tl.tensor,
    scores: tl.tensor,
    roots: tl.tensor,
    leaves: tl.tensor,
    waiting: tl.tensor,
    worths: tl.tensor,
    ITEMS: tl.constexpr,
) -> None:
    """Find each node's worth. A lane climbs from each leaf, and only the last to reach a node goes on.

    So no lane ever waits. The decrement of `waiting` releases a lane's offer, and the last lane's decrement
    acquires all the offers.
    """
    node, live = own_items(count, ITEMS)
    climbing = tl.load(leaves + node, live, 0) != 0
    worth = tl.full([ITEMS], 0, tl.int64)
    while any_of(climbing):
        climbing &= tl.load(roots + node, climbing, 1) == 0
        parent = tl.load(pairs + node, climbing, 0).to(tl.int64)
        tl.atomic_max(worths + parent, tl.load(scores + node, climbing, 0) - worth, climbing, sem="relaxed")
        climbing &= tl.atomic_add(waiting + parent, -1, climbing, sem="acq_rel") == 1
        node = parent
        worth = tl.atomic_max(
            worths + parent, 0, climbing, sem="relaxed"
        )  # an atomic read: no worth is below 0
