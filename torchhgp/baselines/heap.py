"""A binary max-heap of nodes whose keys can be raised. Among equal keys the lowest id comes first."""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined

ABSENT = -1


class Heap(NamedTuple):
    size: np.ndarray  # int64 [1]
    nodes: np.ndarray  # in heap order
    places: np.ndarray  # of each node in `nodes`, or ABSENT
    keys: np.ndarray  # of each node; meaningless where it is absent


def empty_heap(count: int) -> Heap:
    """A heap for nodes below `count`."""
    places = np.full(count, ABSENT, np.int64)
    return Heap(np.zeros(1, np.int64), np.empty_like(places), places, np.zeros_like(places))


def full_heap(count: int, key: int) -> Heap:
    """All nodes below `count`, with the same key."""
    nodes = np.arange(count, dtype=np.int64)
    return Heap(np.array([count], np.int64), nodes, nodes.copy(), np.full_like(nodes, key))


@inlined
def _before(heap: Heap, one: int, other: int) -> bool:
    return heap.keys[one] > heap.keys[other] or (heap.keys[one] == heap.keys[other] and one < other)


@inlined
def add_to_key(heap: Heap, node: int, amount: int) -> None:
    """Raise a node's key by `amount`, or put an absent node in with that key."""
    place = heap.places[node]
    if place == ABSENT:
        place, heap.keys[node] = heap.size[0], 0
        heap.size[0] += 1
    heap.keys[node] += amount
    while place and _before(heap, node, heap.nodes[(place - 1) >> 1]):
        parent = heap.nodes[(place - 1) >> 1]
        heap.nodes[place], heap.places[parent] = parent, place
        place = (place - 1) >> 1
    heap.nodes[place], heap.places[node] = node, place


@inlined
def pop(heap: Heap) -> int:
    """Take out the first node. Its key stays readable."""
    heap.size[0] -= 1
    first, last, place = heap.nodes[0], heap.nodes[heap.size[0]], 0
    while 2 * place + 1 < heap.size[0]:
        child = 2 * place + 1
        if child + 1 < heap.size[0] and _before(heap, heap.nodes[child + 1], heap.nodes[child]):
            child += 1
        if _before(heap, last, heap.nodes[child]):
            break
        heap.nodes[place], heap.places[heap.nodes[child]] = heap.nodes[child], place
        place = child
    heap.nodes[place], heap.places[last] = last, place
    heap.places[first] = ABSENT
    return first


@inlined
def clear(heap: Heap) -> None:
    for place in range(heap.size[0]):
        heap.places[heap.nodes[place]] = ABSENT
    heap.size[0] = 0
