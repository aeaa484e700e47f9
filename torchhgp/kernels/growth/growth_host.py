"""One round of growth: each *front* fills a part or more from the nodes that were free when the round began.

Fronts do not see each other, so it does not matter which thread runs which. `picks.py` settles their claims.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import (
    int64,
    prefetch,
    prefetch_row,
    row,
    row_length,
    row_shares,
    sign_mask,
    uint64,
)
from torchhgp.kernels.growth.pulls_host import (
    BARRED,
    SCALE,
    Pulled,
    clear_tops,
    lowered,
    pull,
    release,
    release_all,
    strongest,
)
from torchhgp.kernels.level import INBOUND, ONE_PIN, Level
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.work_queue import shared

PATIENCE = 8  # nodes that may fail to fit before a part is closed
NODE_WORK = 100  # placing a node takes about as long as this many pulls
TURN_WORK = 100_000  # a front goes on to further parts until it has done this much in a round
AHEAD = 4  # rows that are on their way to the cache
OPENS = 1 << 31  # marks the pick that opens a part


# The columns of `pulls`: what a bundle's arrival in a part means to its destinations; what they and its
# source mean to each other, if it has just one; and that source.
PULL, SOURCE_PULL, SOURCE = range(3)


class Growth(NamedTuple):
    """What all fronts read."""

    limits: np.ndarray
    pulls: np.ndarray  # uint32 [bundles, 3]
    scales: np.ndarray  # [nodes]: see `pulls.py`; 0 once a node is placed
    order: np.ndarray  # nodes by group, for when no neighbour is left
    placed: np.ndarray  # nodes in the order of their placing
    with_sources: bool


class Fronts(NamedTuple):
    seeds: np.ndarray  # the node that did not fit in its last part, and is to open the next
    cursors: np.ndarray  # in `order`
    counts: np.ndarray  # of its picks in this round
    picks: np.ndarray  # uint32 [fronts, nodes]


class Scratch(NamedTuple):
    """A row for each thread."""

    words: np.ndarray
    tops: np.ndarray
    peaks: np.ndarray
    cells: np.ndarray  # [bundles]: of the open part; a destination counts once
    arrivals: np.ndarray  # room for one node's bundles
    loads: np.ndarray  # [2, columns]: of the open part, and what a node would add
    status: np.ndarray
    block_bits: int


# The fields of `status`: enough to go on in the middle of a part.
FRONT, COUNT, FIRST, MISFITS, WORK, TURN, SEEN, BAR, BAR_FROM = range(9)


@shared
@inlined
def grow_fronts(
    thread: int,
    _: int,
    level: Level,
    growth: Growth,
    fronts: Fronts,
    scratch: Scratch,
    placed: int,
    budget: int,
) -> None:
    """Run the thread's fronts, from `status[FRONT]` on, until they are done or `budget` is spent."""
    pulled = Pulled(scratch.words[thread], scratch.tops[thread], scratch.peaks[thread], scratch.block_bits)
    status, cells, loads = scratch.status[thread], scratch.cells[thread], scratch.loads[thread]
    for node in growth.placed[status[SEEN] : placed]:
        pulled.words[node] = 0
    status[SEEN], free = placed, len(growth.order) - placed
    while status[FRONT] < len(fronts.seeds) and budget > 0:
        front, count, first = status[FRONT], status[COUNT], status[FIRST]
        picks, is_new = fronts.picks[front], count == first
        node = fronts.seeds[front] if is_new else strongest(pulled, status[BAR])
        is_pulled = node >= 0 and pulled.words[node] != 0
        if not is_pulled:
            node = _next_in_order(growth.order, pulled.words, fronts.cursors, front)
        word = pulled.words[node]
        if word < status[BAR] or not is_pulled:
            status[BAR], status[BAR_FROM] = 0, status[WORK]
        elif 4 * (status[WORK] - status[BAR_FROM]) > len(pulled.words):  # enough to pay for making tops anew
            status[BAR] = max(status[BAR], (word - (word >> 3)) & ~SCALE)
        is_foreign = not is_new and level.groups[node] != level.groups[picks[first] & (OPENS - 1)]
        work = NODE_WORK
        if not is_foreign and word > 0 and (_fits(level, growth.limits, cells, loads, node) or is_new):
            picks[count], status[COUNT] = node + OPENS * is_new, count + 1
            pulled.words[node] = 0
            work += _add(level, growth, pulled, cells, scratch.arrivals[thread], loads, node, status[BAR])
            is_full = count + 1 == free
        else:
            if not status[MISFITS] and not is_foreign:
                fronts.seeds[front] = node
            status[MISFITS] += not is_foreign
            is_full = not is_pulled or status[MISFITS] >= PATIENCE
            if is_pulled:
                pulled.words[node] = word | BARRED
        lowered(pulled, node)
        status[WORK] += work
        budget -= work
        if is_full:
            _close_part(level, growth, pulled, cells, loads, picks[first : status[COUNT]], status[WORK])
            status[TURN] += status[WORK]
            status[FIRST], status[MISFITS], status[WORK] = status[COUNT], 0, 0
            status[BAR] = status[BAR_FROM] = 0
            if status[TURN] >= TURN_WORK or status[COUNT] == free:
                for pick in picks[: status[COUNT]]:
                    pulled.words[pick & (OPENS - 1)] = growth.scales[pick & (OPENS - 1)]
                fronts.counts[front] = status[COUNT]
                status[COUNT] = status[FIRST] = status[TURN] = 0
                status[FRONT] += len(scratch.status)


@inlined
def _next_in_order(order: np.ndarray, words: np.ndarray, cursors: np.ndarray, front: int) -> int:
    cursor = cursors[front]
    while words[order[cursor]] == 0:
        cursor = cursor + 1 if cursor + 1 < len(order) else 0
    cursors[front] = cursor
    return int64(order[cursor])


@inlined
def _fits(level: Level, limits: np.ndarray, cells: np.ndarray, loads: np.ndarray, node: int) -> bool:
    """It leaves the part's loads with the node in `loads[1]`."""
    inbound, fits = 0, True
    for column in range(len(limits)):
        loads[1, column] = loads[0, column] + level.sums[node, column]
    for bundle in row(level.inbound, node):
        inbound += level.multiplicities[bundle] & sign_mask(cells[bundle] - ONE_PIN)
    loads[1, INBOUND] += inbound
    if level.first_tally < len(cells):
        for bundle in row(level.inbound, node):
            if bundle >= level.first_tally and cells[bundle] < ONE_PIN:
                loads[1, level.measures[bundle]] += level.weights[bundle] - cells[bundle]
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            if bundle >= level.first_tally and cells[bundle] < ONE_PIN:
                loads[1, level.measures[bundle]] += share
    for column in range(len(limits)):
        fits &= loads[1, column] <= limits[column]
    return fits


@inlined
def _add(
    level: Level,
    growth: Growth,
    pulled: Pulled,
    cells: np.ndarray,
    arrivals: np.ndarray,
    loads: np.ndarray,
    node: int,
    bar: int,
) -> int:
    """Put the node into the part, and pull the pins of each bundle that it brings. Returns their number."""
    work, count, pulls = row_length(level.inbound, node), 0, growth.pulls
    for column in range(loads.shape[1]):
        loads[0, column] = loads[1, column]
    for bundle in row(level.inbound, node):
        arrivals[uint64(count)] = bundle
        count += cells[bundle] < ONE_PIN
        cells[bundle] |= ONE_PIN
    for bundle in arrivals[:count]:
        prefetch(level.destinations.offsets, bundle)
        prefetch(pulls, 3 * bundle)
    for index in range(-AHEAD, count):
        if index + AHEAD < count:
            prefetch_row(level.destinations, arrivals[uint64(index + AHEAD)])
        if index >= 0 and pulls[arrivals[uint64(index)], PULL]:
            bundle = arrivals[uint64(index)]
            amount, work = pulls[bundle, PULL], work + row_length(level.destinations, bundle)
            if cells[bundle] != ONE_PIN:
                amount -= pulls[bundle, SOURCE_PULL]  # they were pulled when the source came
            elif pulls[bundle, SOURCE_PULL]:
                pull(pulled, pulls[bundle, SOURCE:], pulls[bundle, SOURCE_PULL], bar)
            pull(pulled, row(level.destinations, bundle), amount, bar)
    if growth.with_sources or level.first_tally < len(cells):
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            if growth.with_sources and pulls[bundle, SOURCE_PULL] and cells[bundle] < ONE_PIN:
                work += row_length(level.destinations, bundle)
                pull(pulled, row(level.destinations, bundle), pulls[bundle, SOURCE_PULL], bar)
            cells[bundle] += share
    return work


@inlined
def _close_part(
    level: Level,
    growth: Growth,
    pulled: Pulled,
    cells: np.ndarray,
    loads: np.ndarray,
    picks: np.ndarray,
    work: int,
) -> None:
    """Empty the keys and the cells, by going over all or over those touched, whichever is less."""
    if len(pulled.words) + len(cells) < 16 * work:
        release_all(pulled)
        for bundle in range(len(cells)):
            cells[uint64(bundle)] = 0
    else:
        for pick in picks:
            for bundles in (row(level.inbound, pick & (OPENS - 1)), row(level.outbound, pick & (OPENS - 1))):
                for bundle in bundles:
                    if cells[bundle] and growth.pulls[bundle, PULL]:
                        release(pulled, row(level.destinations, bundle))
                        release(pulled, growth.pulls[bundle, SOURCE:])
                    cells[bundle] = 0
    clear_tops(pulled)
    for column in range(loads.shape[1]):
        loads[0, column] = 0
