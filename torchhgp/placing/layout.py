"""A first placement with the right overall shape, which swaps alone do not find on a large mesh.

The parts are drawn in the plane, the drawing is spread over a rectangle of sites, and the result is relaxed.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from torchhgp.kernels.placing.layout_host import bisect, smooth
from torchhgp.placing.embedding import embed
from torchhgp.placing.problem import FREE, Grid, PlacementProblem

MAX_RECTANGLES = 12  # shapes to try on a mesh with sites to spare; each costs a bisection for every mirror
NUM_RELAXED_STARTS = 3  # the best start before relaxing is not always the best after it
PARTS_PER_SMOOTHING_STEP = 8  # the steps that a pull needs to cross a layout grow with its area
MAX_SMOOTHING_VISITS = 1e8  # of links, in one round; it brings a grid of 20,000 within 2% of its optimum
MAX_ROUNDS = 4  # at one number of smoothing steps; it bounds the time that ever smaller gains take
SMOOTHING_DECAY = 3  # divides the steps after those rounds, so the first rounds are most of the work


def lay_out(problem: PlacementProblem, generator: np.random.Generator) -> np.ndarray:
    """A site for each part, chosen with no regard for the borders of chips or for the parts' sizes."""
    graph = problem.graph
    if (problem.pinned != FREE).all():
        return problem.pinned.copy()
    layouts = [_draw_and_spread(problem, generator)]
    if graph.weights.min(initial=1) < 1:
        # Uneven traffic bends a regular structure out of shape, so equal weights are tried too.
        unweighted = graph._replace(weights=np.ones_like(graph.weights))
        layouts.append(_draw_and_spread(problem._replace(graph=unweighted), generator))
    return min(layouts, key=problem.hops)


def _draw_and_spread(problem: PlacementProblem, generator: np.random.Generator) -> np.ndarray:
    """Spread one drawing over each region in each orientation, and relax the best few."""
    points = embed(problem.graph, generator)
    is_free = problem.pinned == FREE
    starts = []
    for region in _regions(problem, points):
        for mirrored in _mirror_images(problem, points):
            sites = problem.pinned.copy()
            sites[is_free] = spread(mirrored[is_free], region, problem.grid)
            starts.append(sites)
    starts.sort(key=problem.hops)
    one_group = np.zeros(len(points), np.int64)
    relaxed = [relax(problem, sites, one_group) for sites in starts[:NUM_RELAXED_STARTS]]
    return min(relaxed, key=problem.hops)


def relax(problem: PlacementProblem, sites: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Pull each part toward its neighbours, and spread each group over its own sites again, while hops fall.

    Many steps of smoothing straighten the whole layout. Later rounds take fewer, which mend it locally.
    """
    graph, grid = problem.graph, problem.grid
    free_parts = np.flatnonzero(problem.pinned == FREE)
    if not len(free_parts):
        return sites
    free_parts = free_parts[np.argsort(groups[free_parts], kind="stable")]
    parts_by_group = np.split(free_parts, np.flatnonzero(np.diff(groups[free_parts])) + 1)
    affordable_steps = MAX_SMOOTHING_VISITS / (2 * len(graph.weights) + 1)
    steps = int(min(graph.num_parts / PARTS_PER_SMOOTHING_STEP, affordable_steps)) + 1
    hops = problem.hops(sites)
    while steps:
        for _ in range(MAX_ROUNDS):
            points = grid.positions(sites).astype(np.float64)
            smooth(steps, graph.offsets, graph.neighbours, graph.weights, points, np.empty_like(points))
            new_sites = sites.copy()
            for parts in parts_by_group:
                new_sites[parts] = spread(points[parts], sites[parts], grid)
            new_hops = problem.hops(new_sites)
            if new_hops >= hops:
                break
            sites, hops = new_sites, new_hops
        steps //= SMOOTHING_DECAY
    return sites


def spread(points: np.ndarray, sites: np.ndarray, grid: Grid) -> np.ndarray:
    """Give each point one of as many `sites`, so that the points roughly keep their order along x and y."""
    positions = grid.positions(sites)
    site_orders = np.stack([np.argsort(axis, kind="stable") for axis in positions.T])
    point_orders = np.stack([np.argsort(axis, kind="stable") for axis in points.T])
    bisect(positions, site_orders, point_orders, np.empty(len(sites), np.bool_), np.empty_like(sites))
    chosen = np.empty_like(sites)
    chosen[point_orders[0]] = sites[site_orders[0]]
    return chosen


def _mirror_images(problem: PlacementProblem, points: np.ndarray) -> Iterator[np.ndarray]:
    """The drawing and its transpose. With pinned parts left and right differ, so each is also flipped."""
    signs = (1, -1) if len(problem.pinned_sites) else (1,)
    for image, x_sign, y_sign in itertools.product((points, points[:, ::-1]), signs, signs):
        yield image * (x_sign, y_sign)


def _regions(problem: PlacementProblem, points: np.ndarray) -> Iterator[np.ndarray]:
    """Sets of open sites, each with one site for every part that is not pinned.

    Each is about a rectangle of tiles, which lies around the pinned parts, or else at the origin. Its
    corners are the first to be left out if it has sites to spare.
    """
    grid, pinned_sites = problem.grid, problem.pinned_sites
    open_sites = np.flatnonzero(problem.open_capacity())
    num_free = problem.graph.num_parts - len(pinned_sites)
    if len(open_sites) == num_free:
        yield open_sites
        return
    tiles = grid.positions(open_sites) // grid.pitch
    origin = tiles.min(axis=0)
    extent = np.ptp(tiles, axis=0) + 1
    centre = (grid.positions(pinned_sites) // grid.pitch).mean(axis=0) if len(pinned_sites) else origin
    area = -(-problem.graph.num_parts // grid.slots)
    for width in _rectangle_widths(area, extent, points):
        shape = np.array([width, -(-area // width)])
        corner = np.round(centre - (shape - 1) / 2)
        corner = np.maximum(np.minimum(corner, origin + extent - shape), origin)
        far_corner = corner + shape - 1
        from_rectangle = np.maximum(corner - tiles, tiles - far_corner).clip(min=0).sum(axis=1)
        from_centre = np.abs(tiles - corner - (shape - 1) / 2).sum(axis=1)
        yield open_sites[np.lexsort((from_centre, from_rectangle))[:num_free]]


def _rectangle_widths(area: int, extent: np.ndarray, points: np.ndarray) -> list[int]:
    """The widths worth trying for a rectangle of `area` tiles within `extent` columns and rows.

    They give a square, the proportions of the drawing, and then the rectangles of exactly that area.
    """
    columns, rows = extent
    narrowest = min(-(-area // rows), columns)
    widths = np.arange(narrowest, min(area, columns) + 1)
    # An elongation is the logarithm of the longer side over the shorter.
    elongations = np.abs(np.log(widths**2 / area))
    shorter, longer = np.sort(points.std(axis=0) + 1e-9)
    misfits = np.abs(elongations - np.log(longer / shorter))
    best_fit_first = widths[np.argsort(misfits, kind="stable")]
    chosen = [widths[elongations.argmin()], best_fit_first[0], *best_fit_first[area % best_fit_first == 0]]
    return list(dict.fromkeys(chosen))[:MAX_RECTANGLES]
