"""The paper's refinement: order the best moves by gain, and make the best valid prefix of them."""

import torch
from torch import Tensor

from torchhgp.kernels.interface import Moves
from torchhgp.kernels.level import Level, Parts, Rows, part_groups
from torchhgp.search.context import Context
from torchhgp.search.refinement.events import Events, bundle_events, part_loads, sum_events, violations


def refine_by_prefix(
    level: Level[Tensor], parts: Tensor, num_parts: int, rounds: int, context: Context
) -> Tensor:
    """Parts that keep the limits as `parts` does, with no more connectivity. Some may end up empty."""
    kernels = context.kernels
    limits = context.numbers(context.limits)
    groups = part_groups(level, Parts(parts, num_parts))
    for _ in range(rounds):
        counts = kernels.pin_counts(level, parts, num_parts)
        loads = part_loads(level, counts, parts, num_parts)
        moves = _in_order_of_gain(*kernels.best_moves(level, counts, parts, limits - loads, groups))
        if not len(moves.nodes):
            break
        gains = kernels.gains_in_sequence(level, counts, parts, num_parts, moves).cumsum(0)
        valid = valid_prefixes(level, counts, parts, loads, moves, context)
        # The shortest valid prefix with the largest gain wins. It is the empty one where none gains.
        length = int(torch.cat([gains.new_zeros(1), gains * valid]).argmax())
        if length == 0:
            break
        parts = parts.index_put((moves.nodes[:length],), moves.targets[:length])
    return parts


def _in_order_of_gain(targets: Tensor, gains: Tensor) -> Moves[Tensor]:
    """The moves that gain in isolation: the largest gain first, and the smaller node among equals."""
    nodes = gains.nonzero().flatten()
    nodes = nodes[torch.sort(gains[nodes], descending=True, stable=True).indices]
    return Moves(nodes.int(), targets[nodes])


def valid_prefixes(
    level: Level[Tensor],
    counts: Rows[Tensor],
    parts: Tensor,
    loads: Tensor,
    moves: Moves[Tensor],
    context: Context,
) -> Tensor:
    """Whether every limit holds after each move, if all hold before the first."""
    of_sums = sum_events(level, parts, moves)
    of_bundles = bundle_events(level, counts, parts, len(loads), moves, context.kernels)
    events = Events(*map(torch.cat, zip(of_sums, of_bundles)))
    return violations(events, loads, context.numbers(context.limits), len(moves.nodes)) == 0
