"""Between the rounds of growth: settling what the fronts picked, and counting what the parts cost."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.growth.growth_host import OPENS, Fronts, Growth
from torchhgp.kernels.level import Level
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.work_queue import shared

MOST_LOST = 16  # a quarter left random graphs with 2% more parts


class Accepted(NamedTuple):
    offsets: np.ndarray  # [parts + 1]: in `Growth.placed`
    owners: np.ndarray  # [parts]: the front of each
    status: np.ndarray


PARTS, REFUSED = range(2)  # the fields of `status`


@kernel
@inlined
def accept_picks(growth: Growth, fronts: Fronts, accepted: Accepted) -> None:
    """A node goes to the first front that picked it. A part that loses over one in MOST_LOST is refused."""
    status = accepted.status
    for front in range(len(fronts.seeds)):
        start = end = accepted.offsets[status[PARTS]]
        picks, size = fronts.picks[front], 0
        for place in range(fronts.counts[front]):
            node, size = picks[place] & (OPENS - 1), size + 1
            if growth.scales[node]:
                growth.placed[end] = node
                end += 1
            if place + 1 < fronts.counts[front] and picks[place + 1] < OPENS:
                continue
            if (size - (end - start)) * MOST_LOST > size:
                fronts.seeds[front] = picks[place + 1 - size] & (OPENS - 1)
                status[REFUSED] += 1
                break
            for member in growth.placed[start:end]:
                growth.scales[member] = 0
            accepted.owners[status[PARTS]], accepted.offsets[status[PARTS] + 1] = front, end
            status[PARTS] += 1
            start, size = end, 0


@shared
@inlined
def sum_pulls(start: int, stop: int, level: Level, pulls: np.ndarray, totals: np.ndarray) -> None:
    for node in range(start, stop):
        total = 0
        for bundle in row(level.inbound, node):
            total += pulls[bundle]
        totals[node] = total


@shared
def cost_parts(
    start: int, stop: int, level: Level, offsets: np.ndarray, members: np.ndarray, costs: np.ndarray
) -> None:
    """`costs` has a row for each part: its cost, and the bundles that have a destination in it."""
    last_part = np.zeros(len(level.weights), np.uint32)
    for part in range(start, stop):
        cost = reached = 0
        for node in members[offsets[part] : offsets[part + 1]]:
            for bundle in row(level.inbound, node):
                is_new = last_part[bundle] != part + 1
                cost += level.weights[bundle] * (is_new & (bundle < level.first_tally))
                last_part[bundle], reached = part + 1, reached + is_new
        for node in members[offsets[part] : offsets[part + 1]]:
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                cost += share * ((last_part[bundle] != part + 1) & (bundle < level.first_tally))
        costs[part, 0], costs[part, 1] = cost, reached
