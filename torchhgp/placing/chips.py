"""Which chips are used, and which of them takes each part."""

import numpy as np

from torchhgp.hardware.chips import Mesh
from torchhgp.placing.annealing import anneal
from torchhgp.placing.division import divide
from torchhgp.placing.layout import lay_out, relax, spread
from torchhgp.placing.problem import FREE, Grid, Problem

LEAST_GAIN = 1e-9  # of the traffic between chips; less is rounding


def over_chips(
    problem: Problem, mesh: Mesh, spare_chips: bool, generator: np.random.Generator
) -> tuple[Problem, np.ndarray]:
    """The problem on just the chips to use, and a first placement.

    It starts from the fewest. With `spare_chips` it takes more while that lowers the traffic between them.
    """
    rooms = np.bincount(problem.grid.chips.ravel(), problem.grid.room.sum(axis=2).ravel()).astype(np.int64)
    held = np.unique(problem.grid.chips_of(problem.pinned[problem.pinned != FREE]))
    used = _chips_to_use(mesh, rooms, held, problem.links.num_parts, 1)
    narrowed = _only_on(problem, used)
    sites = lay_out(narrowed, generator)
    while (cut := problem.cost(sites)[0]) > 0:
        trial = _only_on(problem, used)
        divided = _divided(trial, mesh, used, rooms[used], sites, generator)
        if divided is not None and problem.cost(divided)[0] < cut * (1 - LEAST_GAIN):
            narrowed, sites = trial, divided
        elif trial.grid.room.sum() > narrowed.grid.room.sum():
            break
        if not spare_chips or len(used) == np.count_nonzero(rooms):
            break
        used = _chips_to_use(mesh, rooms, held, problem.links.num_parts, len(used) + 1 + len(used) // 8)
    return narrowed, sites


def _chips_to_use(mesh: Mesh, rooms: np.ndarray, held: np.ndarray, num_parts: int, least: int) -> np.ndarray:
    """The fewest chips that hold the parts, and at least `least`: those `held`, and the nearest others."""
    corners = np.stack(np.divmod(np.arange(len(rooms)), mesh.chips[1]), axis=1) * (mesh.width, mesh.height)
    away = np.abs(corners - (corners[held].mean(axis=0) if len(held) else 0))
    nearest = np.lexsort((away.sum(axis=1), away.max(axis=1)))
    others = nearest[(rooms[nearest] > 0) & ~np.isin(nearest, held)]
    wanted = num_parts - rooms[held].sum()
    roomiest = others[np.argsort(-rooms[others], kind="stable")]
    count = max(np.searchsorted(np.append(0, rooms[roomiest].cumsum()), wanted), least - len(held))
    chosen = others[:count].copy()
    # Where dead cores leave the nearest chips too small, the smallest of them give way.
    for larger in roomiest[~np.isin(roomiest, chosen)]:
        if rooms[chosen].sum() >= wanted:
            break
        chosen[rooms[chosen].argmin()] = larger
    return np.union1d(held, chosen)


def _only_on(problem: Problem, chips: np.ndarray) -> Problem:
    grid = problem.grid
    return problem._replace(grid=grid._replace(room=grid.room * np.isin(grid.chips, chips)[..., None]))


def _divided(
    problem: Problem,
    mesh: Mesh,
    used: np.ndarray,
    rooms: np.ndarray,
    layout: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray | None:
    """A placement whose chips the partitioner chose. Within a chip it starts from the order of `layout`."""
    grid, free = problem.grid, problem.pinned == FREE
    fixed = np.where(free, FREE, np.searchsorted(used, grid.chips_of(problem.pinned)))
    groups = divide(problem.links, rooms, fixed, int(generator.integers(2**62)))
    if groups is None:
        return None
    chips = _arranged(problem, mesh, used, rooms, groups, generator)[groups]
    open_sites = np.flatnonzero(problem.open_room())
    sites, points = problem.pinned.copy(), grid.tiles(layout)
    open_chips, middle = grid.chips_of(open_sites), points.mean(axis=0)
    for chip in np.unique(chips[free]):
        members, own = free & (chips == chip), open_sites[open_chips == chip]
        own = own[np.argsort(np.abs(grid.tiles(own) - middle).sum(axis=1), kind="stable")[: members.sum()]]
        sites[members] = spread(points[members], own, grid.tiles(own))
    return relax(problem, sites, chips)


def _arranged(
    problem: Problem,
    mesh: Mesh,
    used: np.ndarray,
    rooms: np.ndarray,
    groups: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """The chip of each group. It is the same problem one level up, with chips for tiles."""
    room = np.zeros((*mesh.chips, 1), np.int64)
    room.ravel()[used] = rooms
    grid = Grid(room, np.zeros(mesh.chips, np.int64), (mesh.width, mesh.height))
    pinned = np.where(np.isin(np.arange(len(used)), groups[problem.pinned != FREE]), used, FREE)
    needs = np.bincount(groups, minlength=len(used)).clip(min=1)
    above = Problem(problem.links.between(groups, len(used)), grid, pinned, needs)
    laid_out = lay_out(above, generator)
    return anneal(above, laid_out if (needs <= room.ravel()[laid_out]).all() else used, generator)
