"""A binary max-heap of nodes whose keys can be raised. Among equal keys the lowest id comes first."""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined

ABSENT = -1


class Heap(NamedTuple):
    size: np.ndarray  # int64 [1]: the number of nodes in the heap
    nodes: np.ndarray  # int64 [nodes]: the first `size` are the heap
    positions: np.ndarray  # int64 [nodes]: where each node is in `nodes`, or ABSENT
    keys: np.ndarray  # int64 [nodes]: by node, not by position


def empty_heap(num_nodes: int) -> Heap:
    positions = np.full(num_nodes, ABSENT, np.int64)
    return Heap(np.zeros(1, np.int64), np.empty_like(positions), positions, np.zeros_like(positions))


def full_heap(num_nodes: int, key: int) -> Heap:
    """A heap of all nodes, with the same key."""
    nodes = np.arange(num_nodes, dtype=np.int64)
    return Heap(np.array([num_nodes], np.int64), nodes, nodes.copy(), np.full_like(nodes, key))


@inlined
def add_to_key(heap: Heap, node: int, amount: int) -> None:
    """Raise a node's key by `amount`, or insert an absent node with that key."""
    position = heap.positions[node]
    if position == ABSENT:
        position = heap.size[0]
        heap.size[0] += 1
        heap.keys[node] = 0
    heap.keys[node] += amount
    while position:
        parent = (position - 1) >> 1
        if not _comes_before(heap, node, heap.nodes[parent]):
            break
        _put(heap, heap.nodes[parent], position)
        position = parent
    _put(heap, node, position)


@inlined
def pop(heap: Heap) -> int:
    """Remove and return the first node. Its key stays readable."""
    heap.size[0] -= 1
    first, last = heap.nodes[0], heap.nodes[heap.size[0]]
    position = 0
    while 2 * position + 1 < heap.size[0]:
        child = 2 * position + 1
        if child + 1 < heap.size[0] and _comes_before(heap, heap.nodes[child + 1], heap.nodes[child]):
            child += 1
        if _comes_before(heap, last, heap.nodes[child]):
            break
        _put(heap, heap.nodes[child], position)
        position = child
    _put(heap, last, position)
    heap.positions[first] = ABSENT
    return first


@inlined
def clear(heap: Heap) -> None:
    for position in range(heap.size[0]):
        heap.positions[heap.nodes[position]] = ABSENT
    heap.size[0] = 0


@inlined
def _comes_before(heap: Heap, one: int, other: int) -> bool:
    return heap.keys[one] > heap.keys[other] or (heap.keys[one] == heap.keys[other] and one < other)


@inlined
def _put(heap: Heap, node: int, position: int) -> None:
    heap.nodes[position] = node
    heap.positions[node] = position
