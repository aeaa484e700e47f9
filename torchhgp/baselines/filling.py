"""The overlap baseline: grow one part at a time by the edge weight that nodes share with it."""

import numpy as np

from torchhgp.baselines.heap import Heap, add_to_key, clear, empty_heap, pop
from torchhgp.baselines.levels import first_level, in_steps, rating_scales
from torchhgp.baselines.state import NOWHERE, State, cell_of, empty_state, fits, place
from torchhgp.graph.bundles import Bundles
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import ONE_PIN, Level
from torchhgp.runtime.jit import inlined, kernel

# A part closes when this many nodes in a row do not fit. On tight limits 64 was up to 8% better than 1,
# and 512 no better still.
PATIENCE = 64

# What lasts from step to step: the open part, the first node that it refused, and the lowest node left.
PART, REFUSED, LOWEST = range(3)
NONE = -1
FOR_GOOD = 2**62


def fill_by_overlap(graph: Bundles, constraints: Constraints) -> np.ndarray:
    """Each node's part. O(listed pins + Σ bundled pins × the parts that their bundle touches)."""
    level, context = first_level(graph, constraints)
    arrays, count = host(level), len(graph.node_sizes)
    state = empty_state(arrays, count, context.limits)
    barred = np.full(count, NONE, np.int64)  # the last part that each node cannot enter
    cursor = np.array([0, NONE, 0], np.int64)
    scales = rating_scales(level, context)
    in_steps(_fill, count, arrays, scales, state, empty_heap(count), barred, cursor)
    return state.parts


@kernel
def _fill(
    start: int,
    stop: int,
    level: Level,
    scales: np.ndarray,
    state: State,
    heap: Heap,
    barred: np.ndarray,
    cursor: np.ndarray,
) -> None:
    """Place one node a step. A new part starts from the first node that the last one refused."""
    for _ in range(start, stop):
        node = _next_node(level, state, heap, barred, cursor)
        if node == NONE:
            node, cursor[REFUSED] = cursor[REFUSED], NONE
            cursor[PART] += 1
            clear(heap)
        barred[node] = FOR_GOOD
        _raise_overlaps(level, scales, state, heap, barred, node, cursor[PART])
        place(level, state, node, cursor[PART])


@inlined
def _next_node(level: Level, state: State, heap: Heap, barred: np.ndarray, cursor: np.ndarray) -> int:
    """The node with the most overlap that fits or, where none overlaps, the lowest left if that fits."""
    while state.parts[cursor[LOWEST]] != NOWHERE:
        cursor[LOWEST] += 1
    for _ in range(PATIENCE):
        overlaps = heap.size[0] > 0
        node = pop(heap) if overlaps else cursor[LOWEST]
        if fits(level, state, node, cursor[PART]):
            return node
        barred[node] = cursor[PART]  # loads only grow, so it never will fit
        if cursor[REFUSED] == NONE:
            cursor[REFUSED] = node
        if not overlaps:
            break
    return NONE


@inlined
def _raise_overlaps(
    level: Level,
    scales: np.ndarray,
    state: State,
    heap: Heap,
    barred: np.ndarray,
    node: int,
    part: int,
) -> None:
    """Credit other nodes with the weight of the edges that `node` is about to bring to the part."""
    for bundle in row(level.inbound, node):
        cell = cell_of(state, bundle, part)
        if scales[bundle] and cell < ONE_PIN:
            _credit(heap, barred, part, row(level.destinations, bundle), level.weights[bundle] - cell)
            for source, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                if barred[source] < part:
                    add_to_key(heap, source, share)
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if scales[bundle] and cell_of(state, bundle, part) < ONE_PIN:
            _credit(heap, barred, part, row(level.destinations, bundle), share)


@inlined
def _credit(heap: Heap, barred: np.ndarray, part: int, nodes: np.ndarray, amount: int) -> None:
    for node in nodes:
        if barred[node] < part:
            add_to_key(heap, node, amount)
