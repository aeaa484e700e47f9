"""A graph of parts as points in the plane, and points as sites of a mesh."""

import heapq

import numpy as np

from torchhgp.runtime.jit import kernel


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
                other, further = np.int64(neighbours[link]), distance + lengths[link]
                if further < distances[other]:
                    distances[other] = further
                    heapq.heappush(heap, (further, other))


@kernel
def label_components(
    offsets: np.ndarray, neighbours: np.ndarray, labels: np.ndarray, stack: np.ndarray
) -> None:
    """Replace each -1 of `labels` with the lowest part of its connected component. O(links)."""
    for first in range(len(labels)):
        if labels[first] >= 0:
            continue
        labels[first], stack[0], height = first, first, 1
        while height:
            height -= 1
            part = stack[height]
            for link in range(offsets[part], offsets[part + 1]):
                if labels[neighbours[link]] < 0:
                    labels[neighbours[link]], stack[height] = first, neighbours[link]
                    height += 1


@kernel
def smooth(
    steps: int,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Move each point halfway to its neighbours' weighted mean, `2 * steps` times. O(steps × links)."""
    for _ in range(2 * steps):
        for part in range(len(points)):
            x = y = total = 0.0
            for link in range(offsets[part], offsets[part + 1]):
                other = np.uint32(neighbours[link])
                x += weights[link] * points[other, 0]
                y += weights[link] * points[other, 1]
                total += weights[link]
            spare[part, 0] = (points[part, 0] + x / total) / 2 if total else points[part, 0]
            spare[part, 1] = (points[part, 1] + y / total) / 2 if total else points[part, 1]
        points, spare = spare, points


@kernel
def bisect(tiles: np.ndarray, orders: np.ndarray, first_side: np.ndarray, spare: np.ndarray) -> None:
    """Pair as many points as sites, by halving both across the sites' longer side. O(n log n).

    `tiles` is [sites, 2]. The rows of `orders` list the sites by x and by y, then the points by x and by y.
    Afterwards the point `orders[2, i]` has the site `orders[0, i]`.
    """
    ranges = [(0, len(tiles))]
    while ranges:
        start, stop = ranges.pop()
        width = tiles[orders[0, stop - 1], 0] - tiles[orders[0, start], 0]
        height = tiles[orders[1, stop - 1], 1] - tiles[orders[1, start], 1]
        if width == 0 and height == 0:
            continue
        axis = 0 if width >= height else 1
        line = tiles[orders[axis, start], axis] + max(width, height) // 2
        middle = start
        while tiles[orders[axis, middle], axis] <= line:
            middle += 1
        for base in (0, 2):
            for position in range(start, stop):
                first_side[orders[base + axis, position]] = position < middle
            across, low, high = orders[base + 1 - axis], start, middle
            for position in range(start, stop):
                if first_side[across[position]]:
                    spare[low] = across[position]
                    low += 1
                else:
                    spare[high] = across[position]
                    high += 1
            for position in range(start, stop):
                across[position] = spare[position]
        ranges.append((start, middle))
        ranges.append((middle, stop))
