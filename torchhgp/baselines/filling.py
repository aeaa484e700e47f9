"""The overlap baseline: fill one part at a time, always with the node that overlaps it most.

A node's *overlap* is the weight of its edges that already have a pin in the open part.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.baselines.heap import Heap, add_to_key, clear, empty_heap, pop
from torchhgp.baselines.levels import first_level, rating_scales
from torchhgp.baselines.loops import in_steps
from torchhgp.baselines.state import NO_PART, PartitionState, cell_of, empty_state, fits, move
from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import ONE_PIN, Level
from torchhgp.runtime.jit import inlined, kernel

# A part closes when this many nodes in a row do not fit. On tight limits 64 was up to 8% better than 1,
# and 512 no better still.
MAX_REFUSALS = 64

OPEN_PART, FIRST_REFUSED, LOWEST_LEFT = range(3)  # the entries of `Filling.cursor`
NO_NODE = -1
EVERY_PART = 2**62  # in `Filling.barred`, for a node that has its part


class Filling(NamedTuple):
    """What the search keeps from step to step, besides the partition."""

    heap: Heap  # the nodes that overlap the open part, by their overlap
    scales: np.ndarray  # [bundles]: 0 for those that overlaps leave out
    barred: np.ndarray  # [nodes]: a node cannot enter this part or an earlier one
    cursor: np.ndarray  # [3]: the open part, the first node that it refused, and the lowest node with no part


def fill_by_overlap(graph: Bundles, constraints: Constraints) -> np.ndarray:
    """Each node's part. O(listed pins + Σ bundled pins × the parts that their bundle touches)."""
    level, context = first_level(graph, constraints)
    arrays = host(level)
    num_nodes = len(graph.node_sizes)
    state = empty_state(arrays, num_parts=num_nodes, limits=context.limits)
    filling = Filling(
        heap=empty_heap(num_nodes),
        scales=rating_scales(level, context),
        barred=np.full(num_nodes, NO_PART, np.int64),
        cursor=np.array([0, NO_NODE, 0], np.int64),
    )
    in_steps(_fill, num_nodes, arrays, state, filling)
    return state.parts


@kernel
@inlined
def _fill(start: int, stop: int, level: Level, state: PartitionState, filling: Filling) -> None:
    """Give one node a part in each step. A new part starts from the first node that the last one refused."""
    cursor = filling.cursor
    for _ in range(start, stop):
        node = _next_node(level, state, filling)
        if node == NO_NODE:
            node = cursor[FIRST_REFUSED]
            cursor[FIRST_REFUSED] = NO_NODE
            cursor[OPEN_PART] += 1
            clear(filling.heap)
        filling.barred[node] = EVERY_PART
        _raise_overlaps(level, state, filling, node, cursor[OPEN_PART])
        move(level, state, node, cursor[OPEN_PART])


@inlined
def _next_node(level: Level, state: PartitionState, filling: Filling) -> int:
    """The node with the most overlap that fits the open part, or NO_NODE if that part is to close.

    When no node overlaps, only the lowest node with no part is tried.
    """
    cursor = filling.cursor
    while state.parts[cursor[LOWEST_LEFT]] != NO_PART:
        cursor[LOWEST_LEFT] += 1
    for _ in range(MAX_REFUSALS):
        any_overlaps = filling.heap.size[0] > 0
        node = pop(filling.heap) if any_overlaps else cursor[LOWEST_LEFT]
        if fits(level, state, node, cursor[OPEN_PART]):
            return node
        filling.barred[node] = cursor[OPEN_PART]  # Loads only grow, so the node will never fit this part.
        if cursor[FIRST_REFUSED] == NO_NODE:
            cursor[FIRST_REFUSED] = node
        if not any_overlaps:
            break
    return NO_NODE


@inlined
def _raise_overlaps(level: Level, state: PartitionState, filling: Filling, node: int, part: int) -> None:
    """Add the weight of the edges that `node` is about to bring to `part` to their other pins' overlaps.

    A bundle with a destination in the part has all its edges there. Any other has those of its sources there.
    """
    for bundle in row(level.inbound, node):
        cell = cell_of(state, bundle, part)
        if filling.scales[bundle] and cell < ONE_PIN:
            new_weight = level.weights[bundle] - cell
            for other in row(level.destinations, bundle):
                _raise_overlap(filling, other, part, new_weight)
            for other, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                _raise_overlap(filling, other, part, share)
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if filling.scales[bundle] and cell_of(state, bundle, part) < ONE_PIN:
            for other in row(level.destinations, bundle):
                _raise_overlap(filling, other, part, share)


@inlined
def _raise_overlap(filling: Filling, node: int, part: int, amount: int) -> None:
    if filling.barred[node] < part:
        add_to_key(filling.heap, node, amount)
