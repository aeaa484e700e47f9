"""A first placement with the right overall shape, which swaps alone do not find on a large mesh."""

import itertools
from collections.abc import Iterator

import numpy as np

from torchhgp.kernels.placing.layout_host import bisect, smooth
from torchhgp.placing.embedding import embed
from torchhgp.placing.problem import FREE, Links, Problem

MOST_SHAPES = 12  # of the region that the parts fill, where the mesh is larger
RELAXED_STARTS = 3  # the best before relaxing is not always the best after it
SMOOTHING_WORK = 1e8  # visits of links in one round, at most; it brings a grid of 20,000 within 2%
ROUNDS = 4  # at each strength of smoothing, at most


def lay_out(problem: Problem, generator: np.random.Generator) -> np.ndarray:
    """Each part's site, with no regard for the borders of chips or for `needs`.

    Uneven traffic bends a regular structure out of shape, so the links are also tried with equal weights.
    """
    links = problem.links
    if (problem.pinned != FREE).all():
        return problem.pinned.copy()
    problems = [problem]
    if links.weights.min(initial=1) < 1:
        problems.append(problem._replace(links=links._replace(weights=np.ones_like(links.weights))))
    return min((_laid_out(each, generator) for each in problems), key=problem.hops)


def _laid_out(problem: Problem, generator: np.random.Generator) -> np.ndarray:
    points, free, starts = embed(problem.links, generator), problem.pinned == FREE, []
    for region, turned in itertools.product(_regions(problem, points), _mirrors(problem, points)):
        starts.append(problem.pinned.copy())
        starts[-1][free] = spread(turned[free], region, problem.grid.tiles(region))
    one_group = np.zeros(len(free), np.int64)
    best = sorted(starts, key=problem.hops)[:RELAXED_STARTS]
    return min((relax(problem, sites, one_group) for sites in best), key=problem.hops)


def relax(problem: Problem, sites: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Pull each part toward its neighbours, and spread each group over its own sites again, while that gains.

    Strong smoothing straightens the whole layout, and weak smoothing mends it in small places.
    """
    links, grid = problem.links, problem.grid
    free = np.flatnonzero(problem.pinned == FREE)
    free = free[np.argsort(groups[free], kind="stable")]
    members = np.split(free, np.flatnonzero(np.diff(groups[free])) + 1)
    least = problem.hops(sites)
    steps = int(min(links.num_parts / 8, SMOOTHING_WORK / (2 * len(links.weights) + 1))) + 1
    while steps and len(free):
        for _ in range(ROUNDS):
            points, moved = _smoothed(links, grid.tiles(sites), steps), sites.copy()
            for each in members:
                moved[each] = spread(points[each], sites[each], grid.tiles(sites[each]))
            if (hops := problem.hops(moved)) >= least:
                break
            least, sites = hops, moved
        steps //= 3
    return sites


def spread(points: np.ndarray, sites: np.ndarray, tiles: np.ndarray) -> np.ndarray:
    """One of as many `sites` for each point, such that the points keep their order along both axes."""
    orders = np.stack([np.argsort(axis, kind="stable") for axis in (*tiles.T, *points.T)])
    bisect(tiles, orders, np.empty(len(sites), np.bool_), np.empty(len(sites), np.int64))
    chosen = np.empty_like(sites)
    chosen[orders[2]] = sites[orders[0]]
    return chosen


def _smoothed(links: Links, tiles: np.ndarray, steps: int) -> np.ndarray:
    points = tiles.astype(np.float64)
    smooth(steps, links.offsets, links.neighbours, links.weights, points, np.empty_like(points))
    return points


def _mirrors(problem: Problem, points: np.ndarray) -> Iterator[np.ndarray]:
    """Both ways round. Only pinned parts tell left from right."""
    signs = (1, -1) if (problem.pinned != FREE).any() else (1,)
    for turned, x, y in itertools.product((points, points[:, ::-1]), signs, signs):
        yield turned * (x, y)


def _regions(problem: Problem, points: np.ndarray) -> Iterator[np.ndarray]:
    """Rectangles of just enough sites: a square, the drawing's shape, and those that the parts fill exactly.

    They lie at the origin, or around the pinned parts, fill tile after tile, and leave out corners first.
    """
    grid, pinned = problem.grid, problem.pinned[problem.pinned != FREE]
    sites, count = np.flatnonzero(problem.open_room()), problem.links.num_parts - len(pinned)
    if len(sites) == count:
        yield sites
        return
    tiles = grid.tiles(sites) // grid.pitch
    low, extent = tiles.min(axis=0), np.ptp(tiles, axis=0) + 1
    centre = (grid.tiles(pinned) // grid.pitch).mean(axis=0) if len(pinned) else low
    area = -(-problem.links.num_parts // grid.room.shape[2])
    widths = np.arange(min(-(-area // extent[1]), extent[0]), min(area, extent[0]) + 1)
    stretch = np.log(np.divide(*np.sort(points.std(axis=0) + 1e-9)[::-1]))
    aspects = np.log(widths**2 / area)
    misfits = np.abs(np.abs(aspects) - stretch)
    exact = [at for at in np.argsort(misfits, kind="stable") if area % widths[at] == 0]
    for at in list(dict.fromkeys([np.abs(aspects).argmin(), misfits.argmin(), *exact]))[:MOST_SHAPES]:
        shape = np.array([widths[at], -(-area // widths[at])])
        corner = np.maximum(np.minimum(np.round(centre - (shape - 1) / 2), low + extent - shape), low)
        outside = np.maximum(corner - tiles, tiles - (corner + shape - 1)).clip(min=0).sum(axis=1)
        off_centre = np.abs(tiles - corner - (shape - 1) / 2).sum(axis=1)
        yield sites[np.lexsort((off_centre, outside))[:count]]
