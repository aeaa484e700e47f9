"""Between the rounds of growth: settling what the fronts picked, and counting what the parts cost."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.growth.growth_host import NODE_MASK, OPENS_PART, Fronts, Growth
from torchhgp.kernels.level import Level
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared

# A part may lose one in this many of its picks to earlier fronts. At 4, random graphs took 2% more parts.
PICKS_PER_LOSS = 16

PARTS, REFUSED = range(2)  # the fields of `AcceptedParts.status`
COST, REACHED = range(2)  # the columns that `count_part_costs` fills


class AcceptedParts(NamedTuple):
    """The parts of all rounds so far."""

    offsets: np.ndarray  # [parts + 1]: where each part starts in `Growth.placed`
    fronts: np.ndarray  # [parts]: the front that grew each part
    status: np.ndarray  # the number of parts, and of the fronts that had a part refused in the last round


@kernel
@inlined
def accept_picks(growth: Growth, fronts: Fronts, accepted: AcceptedParts) -> None:
    """Give each node to the first front that picked it.

    A part that loses too many nodes is refused, with all later parts of its front, which starts it again.
    """
    status = accepted.status
    status[REFUSED] = 0
    for front in range(len(fronts.first_nodes)):
        picks = fronts.picks[front]
        start = end = accepted.offsets[status[PARTS]]
        picked = 0
        for place in range(fronts.counts[front]):
            node = picks[place] & NODE_MASK
            picked += 1
            if growth.scales[node]:  # the node is still free
                growth.placed[end] = node
                end += 1
            if place + 1 < fronts.counts[front] and picks[place + 1] < OPENS_PART:
                continue  # the part has further picks
            lost = picked - (end - start)
            if lost * PICKS_PER_LOSS > picked:
                fronts.first_nodes[front] = picks[place + 1 - picked] & NODE_MASK
                status[REFUSED] += 1
                break
            for member in growth.placed[start:end]:
                growth.scales[member] = 0
            accepted.fronts[status[PARTS]] = front
            accepted.offsets[status[PARTS] + 1] = end
            status[PARTS] += 1
            start = end
            picked = 0


@shared
@inlined
def sum_pulls(start: int, stop: int, level: Level, pulls: np.ndarray, totals: np.ndarray) -> None:
    """Fill `totals` with the sum of `pulls` over each node's inbound bundles."""
    for node in range(start, stop):
        total = 0
        for bundle in row(level.inbound, node):
            total += pulls[bundle]
        totals[node] = total


@shared
def count_part_costs(
    start: int, stop: int, level: Level, offsets: np.ndarray, members: np.ndarray, costs: np.ndarray
) -> None:
    """Fill each part's row of `costs` with what its bundles cost, and how many have a destination in it.

    The loops multiply by conditions, since branches on them would often be mispredicted. O(pins).
    """
    last_part = np.zeros(len(level.weights), np.uint32)  # 1 + the last part that each bundle has reached
    for part in range(start, stop):
        cost = reached = 0
        for node in members[offsets[part] : offsets[part + 1]]:
            for bundle in row(level.inbound, node):
                is_new = last_part[bundle] != part + 1
                cost += level.weights[bundle] * (is_new & (bundle < level.first_tally))
                reached += is_new
                last_part[bundle] = part + 1
        for node in members[offsets[part] : offsets[part + 1]]:
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                cost += share * ((last_part[bundle] != part + 1) & (bundle < level.first_tally))
        costs[part, COST] = cost
        costs[part, REACHED] = reached
