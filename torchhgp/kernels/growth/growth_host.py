"""One round of growth: each *front* fills a part or more from the nodes that were free when the round began.

Fronts do not see each other, so it does not matter which thread runs which. Two of them may pick the same
node, which `picks_host.py` settles after the round.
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
    EXCLUDED,
    SCALE_MASK,
    PullQueue,
    clear_all_keys,
    clear_keys,
    clear_maxima,
    most_pulled,
    pull,
    update_maxima,
)
from torchhgp.kernels.level import INBOUND, ONE_PIN, Level
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.work_queue import shared

MOST_MISFITS = 8  # a part is closed once so many nodes did not fit, since a smaller one may follow a larger
NODE_WORK = 100  # work is counted in pulls, and placing a node takes about as long as this many
ROUND_WORK = 100_000  # a front opens further parts until it has done this much, so that a round is worth it
WORDS_PER_PULL = 4  # recomputing the maxima reads about this many words in the time of one pull
CLEARS_PER_PULL = 16  # clearing a whole array writes about this many entries in the time of one pull
PREFETCHED_ROWS = 4  # so many rows of destinations are on their way to the cache while one is pulled

OPENS_PART = 1 << 31  # set in the pick that is the first of its part
NODE_MASK = OPENS_PART - 1

# The columns of `Growth.pulls`.
PULL = 0  # how hard a bundle pulls its destinations, once one of them is in the part
SOURCE_PULL = 1  # how hard its destinations and its source pull each other; 0 unless it has just one source
SOURCE = 2  # that source
PULL_COLUMNS = 3

# The fields of `GrowthScratch.status`. They hold all that a thread needs to go on in the middle of a part.
FRONT = 0  # the front that the thread is running
PICKS = 1  # how many nodes that front has picked in this round
PART_START = 2  # how many of those came before the open part
MISFITS = 3  # how many nodes did not fit in the open part
PART_WORK = 4  # the work spent on the open part
FRONT_WORK = 5  # the work spent on the parts that the front has closed in this round
SEEN = 6  # how many entries of `Growth.placed` the thread has taken out of its queue
THRESHOLD = 7  # the queue's threshold
THRESHOLD_WORK = 8  # what PART_WORK was when the threshold was last reset


class Growth(NamedTuple):
    """What all fronts read. It changes only between rounds."""

    limits: np.ndarray  # [columns]
    pulls: np.ndarray  # uint32 [bundles, PULL_COLUMNS]
    scales: np.ndarray  # [nodes]: see `pulls_host.py`; 0 once a node is placed
    order: np.ndarray  # the nodes by group; a front takes the next of them when its part pulls no node
    placed: np.ndarray  # the nodes that are in accepted parts, part by part
    with_sources: bool  # whether any SOURCE_PULL is set


class Fronts(NamedTuple):
    """Each array has an entry for each front."""

    first_nodes: np.ndarray  # the node that is to open its next part: the first that did not fit in its last
    cursors: np.ndarray  # its place in `Growth.order`
    counts: np.ndarray  # the number of its picks in this round
    picks: np.ndarray  # uint32 [fronts, nodes]


class GrowthScratch(NamedTuple):
    """Each array has a row for each thread."""

    words: np.ndarray  # this and the next three make a `PullQueue`
    maxima: np.ndarray
    upper_maxima: np.ndarray
    bucket_bits: int
    cells: np.ndarray  # [bundles]: those of the open part, with at most one destination counted in each
    new_bundles: np.ndarray  # room for the bundles that one node brings to the part
    loads: np.ndarray  # [2, columns]: those of the open part, without and with the node that is tried
    status: np.ndarray  # see FRONT and the fields after it


@shared
@inlined
def grow_fronts(
    thread: int,
    _: int,
    level: Level,
    growth: Growth,
    fronts: Fronts,
    scratch: GrowthScratch,
    placed: int,
    budget: int,
) -> None:
    """Run the thread's fronts, from `status[FRONT]` on, until they are done or `budget` work is spent.

    `placed` is the number of nodes that earlier rounds have placed.
    """
    queue = PullQueue(
        scratch.words[thread], scratch.maxima[thread], scratch.upper_maxima[thread], scratch.bucket_bits
    )
    status, cells, loads = scratch.status[thread], scratch.cells[thread], scratch.loads[thread]
    for node in growth.placed[status[SEEN] : placed]:  # these were placed since the thread last ran
        queue.words[node] = 0
    status[SEEN] = placed
    free = len(growth.order) - placed

    while status[FRONT] < len(fronts.first_nodes) and budget > 0:
        # Choose a node: the one that the open part pulls hardest, or else the next free one in order.
        front, count, start = status[FRONT], status[PICKS], status[PART_START]
        picks = fronts.picks[front]
        is_first = count == start
        node = fronts.first_nodes[front] if is_first else most_pulled(queue, status[THRESHOLD])
        is_pulled = node >= 0 and queue.words[node] != 0
        if not is_pulled:
            node = _next_in_order(growth.order, queue.words, fronts.cursors, front)
        word = queue.words[node]
        _update_threshold(status, word, is_pulled, len(queue.words))

        # Add it if it fits. The first node of a part is always added, so that every part has one.
        in_group = is_first or level.groups[node] == level.groups[picks[start] & NODE_MASK]
        work = NODE_WORK
        if in_group and word > 0 and (_fits(level, growth.limits, cells, loads, node) or is_first):
            picks[count] = node + OPENS_PART if is_first else node
            status[PICKS] = count + 1
            queue.words[node] = 0
            new_bundles = scratch.new_bundles[thread]
            work += _add_node(level, growth, queue, cells, new_bundles, loads, node, status[THRESHOLD])
            is_full = count + 1 == free
        else:
            if in_group:
                if not status[MISFITS]:
                    fronts.first_nodes[front] = node
                status[MISFITS] += 1
            is_full = not is_pulled or status[MISFITS] >= MOST_MISFITS
            if is_pulled:
                queue.words[node] = word | EXCLUDED
        update_maxima(queue, node)
        status[PART_WORK] += work
        budget -= work

        # Close a full part. Once its front has done a round's work, go on to the thread's next front.
        if is_full:
            _clear_part(level, growth, queue, cells, loads, picks[start : status[PICKS]], status[PART_WORK])
            status[FRONT_WORK] += status[PART_WORK]
            status[PART_START] = status[PICKS]
            status[MISFITS] = status[PART_WORK] = status[THRESHOLD] = status[THRESHOLD_WORK] = 0
            if status[FRONT_WORK] >= ROUND_WORK or status[PICKS] == free:
                for pick in picks[: status[PICKS]]:  # the thread's next front must find these nodes free
                    queue.words[pick & NODE_MASK] = growth.scales[pick & NODE_MASK]
                fronts.counts[front] = status[PICKS]
                status[PICKS] = status[PART_START] = status[FRONT_WORK] = 0
                status[FRONT] += len(scratch.status)  # the number of threads


@inlined
def _next_in_order(order: np.ndarray, words: np.ndarray, cursors: np.ndarray, front: int) -> int:
    """Move the front's cursor on to a free node, and return that node."""
    cursor = cursors[front]
    while words[order[cursor]] == 0:
        cursor = cursor + 1 if cursor + 1 < len(order) else 0
    cursors[front] = cursor
    return int64(order[cursor])


@inlined
def _update_threshold(status: np.ndarray, word: int, is_pulled: bool, nodes: int) -> None:
    """Let the queue's threshold trail the picked `word` by an eighth, or reset it if the word is lower.

    A threshold may force all maxima to be recomputed, so it is set only after as much work as that takes.
    """
    if word < status[THRESHOLD] or not is_pulled:
        status[THRESHOLD] = 0
        status[THRESHOLD_WORK] = status[PART_WORK]
    elif WORDS_PER_PULL * (status[PART_WORK] - status[THRESHOLD_WORK]) > nodes:
        status[THRESHOLD] = max(status[THRESHOLD], (word - (word >> 3)) & ~SCALE_MASK)


@inlined
def _fits(level: Level, limits: np.ndarray, cells: np.ndarray, loads: np.ndarray, node: int) -> bool:
    """Whether the open part can take the node. The loads that it would then have are left in `loads[1]`."""
    for column in range(len(limits)):
        loads[1, column] = loads[0, column] + level.sums[node, column]
    inbound = 0
    for bundle in row(level.inbound, node):  # the mask drops those that have a destination in the part
        inbound += level.multiplicities[bundle] & sign_mask(cells[bundle] - ONE_PIN)
    loads[1, INBOUND] += inbound
    if level.first_tally < len(cells):
        for bundle in row(level.inbound, node):
            if bundle >= level.first_tally and cells[bundle] < ONE_PIN:
                loads[1, level.measures[bundle]] += level.weights[bundle] - cells[bundle]
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            if bundle >= level.first_tally and cells[bundle] < ONE_PIN:
                loads[1, level.measures[bundle]] += share
    fits = True
    for column in range(len(limits)):
        fits &= loads[1, column] <= limits[column]
    return fits


@inlined
def _add_node(
    level: Level,
    growth: Growth,
    queue: PullQueue,
    cells: np.ndarray,
    new_bundles: np.ndarray,
    loads: np.ndarray,
    node: int,
    threshold: int,
) -> int:
    """Put the node that `_fits` has tried into the part, and pull the pins of each bundle that it brings.

    Returns the work done.
    """
    pulls = growth.pulls
    work = row_length(level.inbound, node)
    for column in range(loads.shape[1]):
        loads[0, column] = loads[1, column]

    # List the inbound bundles that had no destination in the part.
    count = 0
    for bundle in row(level.inbound, node):
        new_bundles[uint64(count)] = bundle
        count += cells[bundle] < ONE_PIN  # a branch here would often be mispredicted
        cells[bundle] |= ONE_PIN

    # Pull their pins. The loop starts early, to prefetch the rows that it comes to first.
    for bundle in new_bundles[:count]:
        prefetch(level.destinations.offsets, bundle)
        prefetch(pulls, PULL_COLUMNS * bundle)
    for index in range(-PREFETCHED_ROWS, count):
        if index + PREFETCHED_ROWS < count:
            prefetch_row(level.destinations, new_bundles[uint64(index + PREFETCHED_ROWS)])
        if index >= 0 and pulls[new_bundles[uint64(index)], PULL]:
            bundle = new_bundles[uint64(index)]
            amount = pulls[bundle, PULL]
            work += row_length(level.destinations, bundle)
            if cells[bundle] != ONE_PIN:  # the source is in the part, and has pulled the destinations already
                amount -= pulls[bundle, SOURCE_PULL]
            elif pulls[bundle, SOURCE_PULL]:
                pull(queue, pulls[bundle, SOURCE:], pulls[bundle, SOURCE_PULL], threshold)
            pull(queue, row(level.destinations, bundle), amount, threshold)

    # As a source, the node pulls the destinations of its bundles that do not reach the part yet.
    if growth.with_sources or level.first_tally < len(cells):
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            if growth.with_sources and pulls[bundle, SOURCE_PULL] and cells[bundle] < ONE_PIN:
                work += row_length(level.destinations, bundle)
                pull(queue, row(level.destinations, bundle), pulls[bundle, SOURCE_PULL], threshold)
            cells[bundle] += share
    return work


@inlined
def _clear_part(
    level: Level,
    growth: Growth,
    queue: PullQueue,
    cells: np.ndarray,
    loads: np.ndarray,
    picks: np.ndarray,
    work: int,
) -> None:
    """Reset the keys, cells and loads: all entries, or only those that `picks` touched if that is quicker."""
    if len(queue.words) + len(cells) < CLEARS_PER_PULL * work:
        clear_all_keys(queue)
        for bundle in range(len(cells)):
            cells[uint64(bundle)] = 0
    else:
        for pick in picks:
            for bundles in (row(level.inbound, pick & NODE_MASK), row(level.outbound, pick & NODE_MASK)):
                for bundle in bundles:
                    if cells[bundle] and growth.pulls[bundle, PULL]:
                        clear_keys(queue, row(level.destinations, bundle))
                        clear_keys(queue, growth.pulls[bundle, SOURCE:])
                    cells[bundle] = 0
    clear_maxima(queue)
    for column in range(loads.shape[1]):
        loads[0, column] = 0
