"""The loops that draw the graph of parts in the plane, and that spread the drawing over a mesh.

`offsets`, `neighbours` and `weights` are that graph in CSR form, as in `placing/problem.py`.
"""

import heapq

import numpy as np

from torchhgp.runtime.jit import inlined, kernel


@kernel
def shortest_paths(
    start: int, offsets: np.ndarray, neighbours: np.ndarray, lengths: np.ndarray, distances: np.ndarray
) -> None:
    """Lower `distances` to those from `start`, by Dijkstra's method. O(links log links)."""
    distances[start] = 0.0
    heap = [(0.0, np.int64(start))]
    while heap:
        distance, part = heapq.heappop(heap)
        if distance == distances[part]:
            for link in range(offsets[part], offsets[part + 1]):
                other = np.int64(neighbours[link])
                via_part = distance + lengths[link]
                if via_part < distances[other]:
                    distances[other] = via_part
                    heapq.heappush(heap, (via_part, other))


@kernel
def label_components(
    offsets: np.ndarray, neighbours: np.ndarray, labels: np.ndarray, stack: np.ndarray
) -> None:
    """Number the connected components from 0 in `labels`, which starts as all -1. O(links)."""
    label = 0
    for root in range(len(labels)):
        if labels[root] >= 0:
            continue
        labels[root] = label
        stack[0] = root
        height = 1
        while height:
            height -= 1
            part = stack[height]
            for other in neighbours[offsets[part] : offsets[part + 1]]:
                if labels[other] < 0:
                    labels[other] = label
                    stack[height] = other
                    height += 1
        label += 1


@kernel
def smooth(
    steps: int,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Move each point halfway to its neighbours' weighted mean, twice a step. O(steps × links).

    The two arrays take turns as the output, so an even number of moves ends in `points`.
    """
    for _ in range(2 * steps):
        for part in range(len(points)):
            x = y = total = 0.0
            for link in range(offsets[part], offsets[part + 1]):
                other = np.uint32(neighbours[link])
                x += weights[link] * points[other, 0]
                y += weights[link] * points[other, 1]
                total += weights[link]
            scratch[part, 0] = (points[part, 0] + x / total) / 2 if total else points[part, 0]
            scratch[part, 1] = (points[part, 1] + y / total) / 2 if total else points[part, 1]
        points, scratch = scratch, points


@kernel
def bisect(
    positions: np.ndarray,
    site_orders: np.ndarray,
    point_orders: np.ndarray,
    is_low: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Pair n points with n sites, by halving both again and again across the sites' longer side. O(n log n).

    `positions` has the x and y of each site. Each of the orders is [2, n], and lists its items by x and by y.
    Afterwards the point `point_orders[0, i]` has the site `site_orders[0, i]`. The last two are scratch.
    """
    ranges = [(0, len(positions))]
    while ranges:
        start, stop = ranges.pop()
        width = positions[site_orders[0, stop - 1], 0] - positions[site_orders[0, start], 0]
        height = positions[site_orders[1, stop - 1], 1] - positions[site_orders[1, start], 1]
        if width == 0 and height == 0:
            continue
        axis = 0 if width >= height else 1
        cut = positions[site_orders[axis, start], axis] + max(width, height) // 2
        middle = start
        while positions[site_orders[axis, middle], axis] <= cut:
            middle += 1
        for orders in (site_orders, point_orders):
            _split(orders[axis, start:stop], orders[1 - axis, start:stop], middle - start, is_low, scratch)
        ranges.append((start, middle))
        ranges.append((middle, stop))


@inlined
def _split(
    along: np.ndarray, across: np.ndarray, num_low: int, is_low: np.ndarray, scratch: np.ndarray
) -> None:
    """Bring the first `num_low` items of `along` to the front of `across`. Both halves keep their order."""
    for rank in range(len(along)):
        is_low[along[rank]] = rank < num_low
    low, high = 0, num_low
    for item in across:
        if is_low[item]:
            scratch[low] = item
            low += 1
        else:
            scratch[high] = item
            high += 1
    for rank in range(len(across)):
        across[rank] = scratch[rank]
