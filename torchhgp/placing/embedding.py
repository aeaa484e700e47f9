"""Draw the graph of parts in the plane, so that near parts are those with short paths between them.

This is classical scaling from a few pivots (pivot MDS), which needs no parts × parts matrix.
"""

import numpy as np

from torchhgp.kernels.placing.layout_host import label_components, shortest_paths
from torchhgp.placing.problem import FREE, Links

PIVOTS = 32  # enough to draw a grid so that it relaxes to its optimum
SMALLEST_DRAWN = 16  # parts; annealing alone finds the shape of a smaller component
MOST_DRAWN = 64  # components, from the largest
LONGEST_LINK = 1e6  # in lengths of the heaviest link
MOST_SAMPLED_LINKS = 20_000


def embed(links: Links, generator: np.random.Generator) -> np.ndarray:
    """float64 [parts, 2]. Each component gets a square of its own size, in rows from the largest."""
    labels = np.full(links.num_parts, -1, np.int64)
    label_components(links.offsets, links.neighbours, labels, np.empty_like(labels))
    _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    points = generator.random((links.num_parts, 2))
    largest_first = np.argsort(-sizes, kind="stable")
    for component in largest_first[:MOST_DRAWN]:
        if sizes[component] >= SMALLEST_DRAWN:
            inside = labels == component
            own = links.between(np.where(inside, inside.cumsum() - 1, FREE), sizes[component])
            drawn = _upright(own, _scaled(own, generator))
            drawn -= drawn.min(axis=0)
            points[inside] = drawn / (drawn.max() or 1)
    sides = np.sqrt(sizes)
    return _corners(sides, largest_first)[labels] + points * sides[labels, None]


def _scaled(links: Links, generator: np.random.Generator) -> np.ndarray:
    """Of a connected graph, whose heavy links are short. Each pivot is the farthest from the others."""
    lengths = 1 / links.weights.clip(min=1 / LONGEST_LINK)
    distances = np.full((min(PIVOTS, links.num_parts), links.num_parts), np.inf)
    nearest, pivot = distances[0].copy(), int(generator.integers(links.num_parts))
    for row in distances:
        shortest_paths(pivot, links.offsets, links.neighbours, lengths, row)
        pivot = int(np.minimum(nearest, row, out=nearest).argmax())
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    # Unlike a matrix product, einsum adds in the same order at any thread count.
    values, vectors = np.linalg.eigh(np.einsum("ip,jp->ij", squares, squares))
    return np.einsum("ip,ia->pa", squares, vectors[:, :-3:-1]) / values[:-3:-1].clip(min=1e-9) ** 0.25


def _upright(links: Links, points: np.ndarray) -> np.ndarray:
    """Turned to the whole degree at which the links are shortest along the axes."""
    sample = slice(None, None, 1 + len(links.weights) // MOST_SAMPLED_LINKS)
    plane = points[:, 0] + 1j * points[:, 1]
    steps = (plane[links.owners[sample]] - plane[links.neighbours[sample]]) * links.weights[sample]
    turns = np.exp(1j * np.radians(np.arange(-45, 45)))
    plane *= min(turns, key=lambda turn: np.abs((steps * turn).view(np.float64)).sum())
    return np.stack([plane.real, plane.imag], axis=1)


def _corners(sides: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Where each square starts, when they fill rows of about the whole's side."""
    corners, width = np.zeros((len(sides), 2)), np.sqrt((sides**2).sum())
    x = y = height = 0.0
    for square, side in zip(order.tolist(), sides[order].tolist(), strict=True):
        if x + side / 2 > width:
            x, y, height = 0.0, y + height, 0.0
        corners[square] = x, y
        x, height = x + side, max(height, side)
    return corners
