"""The loops of growth, and its bucket queue of the nodes that the open part pulls."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.cpu.cells import SHARES, shift, weigh
from torchhgp.kernels.cpu.primitives import int64, prefetch, prefetch_row, row, uint64
from torchhgp.kernels.cpu.tables import Cells, dense_cells
from torchhgp.kernels.level import ONE_PIN, Level
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.runtime.threads import over_rows
from torchhgp.runtime.work_queue import shared

# The bucket queue: a node is in the last bucket whose fraction of its pull is in the part, in 64ths.
FRACTIONS = np.array([0, 1, 2, 4, 8, 16, 24, 32, 40, 48, 56, 64, 2**20])
BUCKETS = len(FRACTIONS) - 1
LOOKS = 48  # the newest nodes of the top bucket are compared exactly; twins by the thousand need not be
MISFITS = 4  # nodes that may fail to fit before the part is closed
NODE_WORK = 50  # placing a node takes about as long as visiting this many pins
IDLE = 0.002  # low buckets that gave fewer of the picks than this only cost time
AHEAD = 2  # rows that are on their way to the cache
FREE, NEVER = 2**32 - 1, 2**31 - 1


class Queue(NamedTuple):
    pulls: np.ndarray  # int32 [bundles]: what a bundle's arrival in the part means to its destinations
    totals: np.ndarray  # [nodes]: the pull of all its bundles
    needs: np.ndarray  # int32 [nodes]: the pull that it lacks for the next bucket
    resting: np.ndarray  # int32 [nodes]: its need while none of its bundles is in the part
    buckets: np.ndarray  # [nodes]; those in bucket 0 are in no list
    after: np.ndarray  # [nodes + BUCKETS]: circular lists, whose heads come after the nodes
    before: np.ndarray
    arrivals: np.ndarray  # room for one node's bundles
    picks: np.ndarray  # [BUCKETS]: how many nodes were taken from each
    lowest: int  # the first bucket in use


class Growth(NamedTuple):
    parts: np.ndarray  # FREE until a node is placed
    order: np.ndarray  # nodes by group, for when no neighbour is left
    placed: np.ndarray  # nodes in the order of their placing
    loads: np.ndarray  # [1, columns]: of the open part
    status: np.ndarray


PLACED, PARTS, CURSOR, SEED, COST = range(5)  # the fields of `status`


def start_growth(level: Level[np.ndarray], rated: np.ndarray, seed: int) -> tuple[Cells, Queue, Growth]:
    """Only the `rated` bundles pull."""
    nodes, cells = len(level.groups), dense_cells(level, 1)
    cells.values[:] = 0
    growth = Growth(
        np.full(nodes, FREE, np.uint32),
        level.groups.argsort(kind="stable").astype(np.uint32),
        np.empty(nodes, np.uint32),
        np.zeros((1, level.sums.shape[1]), np.int64),
        np.array([0, 0, 0, seed % nodes, 0]),
    )
    return cells, _empty_queue(level, rated), growth


def _empty_queue(level: Level[np.ndarray], rated: np.ndarray) -> Queue:
    # An inbound edge costs its weight, and also a place under the limit, which is worth a mean weight.
    nodes, weights = len(level.groups), level.weights * (level.measures == 0)
    pulls = (weights + level.multiplicities * (weights.sum() / max(level.multiplicities.sum(), 1))) * rated
    pulls = np.ceil(pulls * (2**29 / max(pulls.sum(), 1))).astype(np.int32)
    totals = np.empty(nodes, np.int64)
    over_rows(_total_pulls, level.inbound.offsets, level, pulls, totals)
    resting = ((totals * FRACTIONS[1] + 63) >> 6).astype(np.int32)
    links = np.arange(nodes + BUCKETS, dtype=np.uint32)
    return Queue(
        pulls,
        totals,
        resting.copy(),
        resting,
        np.zeros(nodes, np.uint8),
        links,
        links.copy(),
        np.empty(np.diff(level.inbound.offsets).max() + 1, np.uint32),
        np.zeros(BUCKETS, np.int64),
        1,
    )


def without_idle_buckets(queue: Queue) -> Queue:
    lowest = max(1, min(int((queue.picks.cumsum() <= IDLE * queue.picks.sum()).sum()) - 1, BUCKETS // 2))
    resting = np.where(queue.resting == NEVER, NEVER, (queue.totals * FRACTIONS[lowest] + 63) >> 6).astype(
        np.int32
    )
    return queue._replace(needs=resting.copy(), resting=resting, lowest=lowest)


@shared
def _total_pulls(start: int, stop: int, level: Level, pulls: np.ndarray, totals: np.ndarray) -> None:
    for node in range(start, stop):
        total = 0
        for bundle in row(level.inbound, node):
            total += pulls[bundle]
        totals[node] = max(total, 1)


@kernel
def grow_parts(
    level: Level,
    limits: np.ndarray,
    cells: Cells,
    queue: Queue,
    growth: Growth,
    added: np.ndarray,
    budget: int,
) -> None:
    while budget > 0 and growth.status[PLACED] < len(growth.parts):
        first = growth.status[PLACED]
        work = _fill_part(level, limits, cells, queue, growth, added)
        _close_part(level, cells, queue, growth, growth.placed[first : growth.status[PLACED]], work)
        budget -= work + NODE_WORK * (growth.status[PLACED] - first)


@inlined
def _fill_part(
    level: Level, limits: np.ndarray, cells: Cells, queue: Queue, growth: Growth, added: np.ndarray
) -> int:
    """Open a part with the node that did not fit in the last one. Returns the pins visited."""
    status, work, misfits = growth.status, 0, 0
    node = status[SEED] if growth.parts[status[SEED]] == FREE else _next_in_order(growth)
    group = level.groups[node]
    while node >= 0 and level.groups[node] == group and misfits < MISFITS:
        weigh(level, cells, node, 0, 0, SHARES, added)
        fits = True
        for column in range(len(limits)):
            fits &= growth.loads[0, column] + added[column] <= limits[column]
        _prefetch_next(level, queue, node)
        _unlink(queue, node)
        if fits:
            growth.parts[node], growth.placed[status[PLACED]] = status[PARTS], node
            queue.needs[node] = queue.resting[node] = NEVER
            status[PLACED] += 1
            work += _pull(level, cells, queue, node, group)
            status[COST] += shift(level, cells, growth.loads, node, 0, 1)
        else:
            status[SEED] = status[SEED] if misfits else node
            misfits += 1
        node = _best(queue)
        if node < 0:
            node = _next_in_order(growth)
    return work


@inlined
def _prefetch_next(level: Level, queue: Queue, node: int) -> None:
    """The next picks tend to follow this one in its bucket."""
    following = queue.after[node]
    if following < len(queue.totals):
        prefetch(level.inbound.ids, level.inbound.offsets[following])
        prefetch(level.outbound.ids, level.outbound.offsets[following])
        prefetch(level.outbound.shares, level.outbound.offsets[following])
        prefetch(level.sums, following * level.sums.shape[1])
        prefetch(level.inbound.offsets, queue.after[following])
        prefetch(level.outbound.offsets, queue.after[following])


@inlined
def _next_in_order(growth: Growth) -> int:
    while growth.status[CURSOR] < len(growth.order):
        node = growth.order[growth.status[CURSOR]]
        if growth.parts[node] == FREE:
            return int64(node)
        growth.status[CURSOR] += 1
    return -1


@inlined
def _pull(level: Level, cells: Cells, queue: Queue, node: int, group: int) -> int:
    """Tell the destinations of each bundle that the node brings to the part. Returns their number."""
    work, count, needs, arrivals = 0, 0, queue.needs, queue.arrivals
    for bundle in row(level.inbound, node):
        arrivals[uint64(count)] = bundle
        count += (cells.values[bundle] < ONE_PIN) & (queue.pulls[bundle] != 0)
    for bundle in arrivals[: min(count, AHEAD)]:
        prefetch_row(level.destinations, bundle)
    for index, bundle in enumerate(arrivals[:count]):
        if index + AHEAD < count:
            prefetch_row(level.destinations, arrivals[index + AHEAD])
        pull, others = queue.pulls[bundle], row(level.destinations, bundle)
        work += len(others)
        for other in others:
            need = needs[other] - pull
            needs[other] = need
            if need <= 0 and level.groups[other] == group:
                _promote(queue, other)
    return work


@inlined
def _threshold(queue: Queue, node: int, bucket: int) -> int:
    return min((queue.totals[node] * FRACTIONS[bucket] + 63) >> 6, NEVER)


@inlined
def _promote(queue: Queue, node: int) -> None:
    bucket = max(int64(queue.buckets[node]) + 1, queue.lowest)
    present = _threshold(queue, node, bucket) - queue.needs[node]
    while present >= _threshold(queue, node, bucket + 1):
        bucket += 1
    queue.needs[node], queue.buckets[node] = _threshold(queue, node, bucket + 1) - present, bucket
    _unlink(queue, node)
    head = len(queue.totals) + bucket
    queue.before[node], queue.after[node] = head, queue.after[head]
    queue.before[queue.after[head]], queue.after[head] = node, node


@inlined
def _unlink(queue: Queue, node: int) -> None:
    before, after = queue.before[node], queue.after[node]
    queue.after[before], queue.before[after] = after, before
    queue.before[node], queue.after[node] = node, node


@inlined
def _best(queue: Queue) -> int:
    nodes, best, best_present, best_total = len(queue.totals), -1, -1, 1
    for bucket in range(BUCKETS - 1, 0, -1):
        node, looks = int64(queue.after[nodes + bucket]), 0
        while node < nodes and looks < LOOKS and best_present < best_total:
            present = _threshold(queue, node, bucket + 1) - queue.needs[node]
            if present * best_total > best_present * queue.totals[node]:
                best, best_present, best_total = node, present, queue.totals[node]
            node, looks = int64(queue.after[node]), looks + 1
        if best >= 0:
            queue.picks[bucket] += 1
            break
    return best


@inlined
def _close_part(
    level: Level, cells: Cells, queue: Queue, growth: Growth, members: np.ndarray, work: int
) -> None:
    """Empty the queue and the cells, by going over all nodes or over those touched, whichever is less."""
    nodes = len(queue.totals)
    for head in range(nodes + 1, nodes + BUCKETS):
        while queue.after[head] != head:
            _unlink(queue, int64(queue.after[head]))
    if nodes < 8 * work:
        for node in range(nodes):
            queue.needs[node], queue.buckets[node] = queue.resting[node], 0
    for member in members:
        for bundle in row(level.inbound, member):
            if nodes >= 8 * work and queue.pulls[bundle] and cells.values[bundle]:
                for other in row(level.destinations, bundle):
                    queue.needs[other], queue.buckets[other] = queue.resting[other], 0
            cells.values[bundle] = 0
    for member in members:
        for bundle in row(level.outbound, member):
            cells.values[bundle] = 0
    for column in range(growth.loads.shape[1]):
        growth.loads[0, column] = 0
    growth.status[PARTS] += 1
