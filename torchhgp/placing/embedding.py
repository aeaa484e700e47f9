"""Draw the graph of parts in the plane, so that parts with short paths between them lie close together.

The method is classical scaling from a few pivots (pivot MDS), which needs no parts × parts matrix.
"""

import numpy as np

from torchhgp.kernels.placing.layout_host import label_components, shortest_paths
from torchhgp.placing.problem import PartGraph

NUM_PIVOTS = 32  # enough to draw a grid so that it relaxes to its optimum
MIN_DRAWN_PARTS = 16  # annealing alone finds the shape of a smaller component
MAX_DRAWN_COMPONENTS = 64  # each costs a pass over all links, so only the largest are drawn
MAX_LINK_LENGTH = 1e6  # in lengths of the heaviest link; it keeps squared distances finite
MAX_SAMPLED_LINKS = 20_000  # for choosing the rotation, which sums over them once for each of 90 angles


def embed(graph: PartGraph, generator: np.random.Generator) -> np.ndarray:
    """float64 [parts, 2]: a point for each part.

    Each connected component gets a square with an area of 1 for each part. A component that is not drawn
    has random points in its square.
    """
    components = np.full(graph.num_parts, -1, np.int64)
    label_components(graph.offsets, graph.neighbours, components, np.empty_like(components))
    sizes = np.bincount(components)
    largest_first = np.argsort(-sizes, kind="stable")
    points = generator.random((graph.num_parts, 2))
    for component in largest_first[:MAX_DRAWN_COMPONENTS]:
        if sizes[component] >= MIN_DRAWN_PARTS:
            inside = components == component
            subgraph = graph.between(np.where(inside, inside.cumsum() - 1, -1), sizes[component])
            drawing = _align_with_axes(subgraph, _pivot_mds(subgraph, generator))
            drawing -= drawing.min(axis=0)
            points[inside] = drawing / (drawing.max() or 1)
    sides = np.sqrt(sizes)
    corners = _pack_squares(sides, largest_first)
    return corners[components] + points * sides[components, None]


def _pivot_mds(graph: PartGraph, generator: np.random.Generator) -> np.ndarray:
    """Points for a connected graph, in which the length of a link is 1 / its weight."""
    lengths = 1 / graph.weights.clip(min=1 / MAX_LINK_LENGTH)
    distances = np.full((min(NUM_PIVOTS, graph.num_parts), graph.num_parts), np.inf)
    to_nearest_pivot = np.full(graph.num_parts, np.inf)
    pivot = int(generator.integers(graph.num_parts))
    for from_pivot in distances:
        shortest_paths(pivot, graph.offsets, graph.neighbours, lengths, from_pivot)
        to_nearest_pivot = np.minimum(to_nearest_pivot, from_pivot)
        pivot = int(to_nearest_pivot.argmax())
    centred = distances**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    # Unlike a matrix product, einsum adds in the same order at any thread count.
    values, vectors = np.linalg.eigh(np.einsum("ip,jp->ij", centred, centred))
    two_largest = slice(-1, -3, -1)
    projected = np.einsum("ip,ia->pa", centred, vectors[:, two_largest])
    return projected / values[two_largest].clip(min=1e-9) ** 0.25


def _align_with_axes(graph: PartGraph, points: np.ndarray) -> np.ndarray:
    """Rotate the points by the whole number of degrees that gives the links the least Manhattan length."""
    sample = slice(None, None, 1 + len(graph.weights) // MAX_SAMPLED_LINKS)
    plane = points[:, 0] + 1j * points[:, 1]
    vectors = (plane[graph.owners[sample]] - plane[graph.neighbours[sample]]) * graph.weights[sample]

    def manhattan_length(rotation: complex) -> float:
        return np.abs((vectors * rotation).view(np.float64)).sum()

    rotations = np.exp(1j * np.radians(np.arange(-45, 45)))
    plane *= min(rotations, key=manhattan_length)
    return np.stack([plane.real, plane.imag], axis=1)


def _pack_squares(sides: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The lowest corner of each square, when they are laid in `order` into rows that form about a square."""
    corners = np.zeros((len(sides), 2))
    row_width = np.sqrt((sides**2).sum())
    x = y = row_height = 0.0
    for square, side in zip(order.tolist(), sides[order].tolist(), strict=True):
        if x + side / 2 > row_width:
            y += row_height
            x = row_height = 0.0
        corners[square] = x, y
        x += side
        row_height = max(row_height, side)
    return corners
