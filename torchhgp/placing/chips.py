"""Choose the chips to use, and the chip of each part.

The *board* is the grid of chips as a `Grid`: each site is a chip, whose capacity is its live cores.
"""

import numpy as np

from torchhgp.hardware.chips import Mesh
from torchhgp.placing.annealing import anneal
from torchhgp.placing.division import divide
from torchhgp.placing.layout import lay_out, relax, spread
from torchhgp.placing.problem import FREE, Grid, PlacementProblem
from torchhgp.placing.tiles import fewest_with_room, has_damaged_tiles, tiles_needed

MIN_GAIN = 1e-9  # of the traffic between chips; a smaller gain is a rounding error
CHIPS_PER_SPARE = 8  # a try adds one chip, and one more for this many in use, so large boards take few tries


def place_on_chips(
    problem: PlacementProblem, mesh: Mesh, may_use_spare_chips: bool, generator: np.random.Generator
) -> tuple[PlacementProblem, np.ndarray]:
    """The problem with every unused chip closed, and a first solution of it.

    The first try has the fewest chips that hold the parts. Spare chips are added, if allowed, while that
    lowers the traffic between chips.
    """
    board = _board_of(problem.grid, mesh)
    chips = _choose_chips(problem, board, at_least=1)
    best_problem = _on_chips(problem, chips)
    best_sites = lay_out(best_problem, generator)
    while (cut := problem.between_chips(best_sites)) > 0:
        trial = _on_chips(problem, chips)
        sites = _place_by_division(trial, board.restricted_to(chips), best_sites, generator)
        if sites is not None and problem.between_chips(sites) < cut * (1 - MIN_GAIN):
            best_problem, best_sites = trial, sites
        elif trial.grid.capacity.sum() > best_problem.grid.capacity.sum():
            break  # The added chips gained nothing.
        if not may_use_spare_chips or len(chips) == np.count_nonzero(board.capacity):
            break
        chips = _choose_chips(problem, board, at_least=len(chips) + 1 + len(chips) // CHIPS_PER_SPARE)
    return best_problem, best_sites


def _board_of(grid: Grid, mesh: Mesh) -> Grid:
    live_cores = np.bincount(grid.chips.ravel(), grid.capacity.sum(axis=2).ravel()).astype(np.int64)
    # All sites of the board count as one chip, so that only hops matter on it.
    return Grid(live_cores.reshape(*mesh.chips, 1), np.zeros(mesh.chips, np.int64), (mesh.width, mesh.height))


def _on_chips(problem: PlacementProblem, chips: np.ndarray) -> PlacementProblem:
    tiles = np.flatnonzero(np.isin(problem.grid.chips, chips))
    return problem._replace(grid=problem.grid.restricted_to(tiles))


def _choose_chips(problem: PlacementProblem, board: Grid, at_least: int) -> np.ndarray:
    """The fewest chips that hold the parts, but `at_least` so many, in rising order.

    They are the chips with pinned parts, and the others nearest to those, or else nearest to the origin.
    """
    capacity = board.capacity.ravel()
    pinned_chips = np.unique(problem.grid.chips_of(problem.pinned_sites))
    positions = board.positions(np.arange(len(capacity)))
    centre = positions[pinned_chips].mean(axis=0) if len(pinned_chips) else 0
    distances = np.abs(positions - centre)
    nearest_first = np.lexsort((distances.sum(axis=1), distances.max(axis=1)))
    candidates = nearest_first[(capacity[nearest_first] > 0) & ~np.isin(nearest_first, pinned_chips)]
    if has_damaged_tiles(problem) and not len(pinned_chips):
        # Among chips that each hold all parts, one whose dead cores cost no further tile comes first.
        candidates = candidates[np.argsort(tiles_needed(problem, candidates), kind="stable")]
    cores_needed = problem.graph.num_parts - capacity[pinned_chips].sum()
    chosen = fewest_with_room(capacity, candidates, cores_needed, at_least - len(pinned_chips))
    return np.union1d(pinned_chips, chosen)


def _place_by_division(
    problem: PlacementProblem, board: Grid, earlier_sites: np.ndarray, generator: np.random.Generator
) -> np.ndarray | None:
    """A solution in which the partitioner divided the parts among the board's open chips, if it could.

    Within a chip, the parts start in the order along x and y that they have in `earlier_sites`.
    """
    grid, is_free = problem.grid, problem.pinned == FREE
    chips = np.flatnonzero(board.capacity)
    pinned_groups = np.where(is_free, FREE, np.searchsorted(chips, grid.chips_of(problem.pinned)))
    seed = int(generator.integers(2**62))
    groups = divide(problem.graph, board.capacity.ravel()[chips], pinned_groups, seed)
    if groups is None:
        return None
    chip_of_part = _place_groups(problem, board, groups, generator)[groups]

    # On a chip with cores to spare, the parts take those nearest to the middle of all parts.
    points = grid.positions(earlier_sites)
    open_sites = np.flatnonzero(problem.open_capacity())
    distances = np.abs(grid.positions(open_sites) - points.mean(axis=0)).sum(axis=1)
    open_sites = open_sites[np.argsort(distances, kind="stable")]
    chip_of_site = grid.chips_of(open_sites)
    sites = problem.pinned.copy()
    for chip in np.unique(chip_of_part[is_free]):
        parts = np.flatnonzero(is_free & (chip_of_part == chip))
        sites[parts] = spread(points[parts], open_sites[chip_of_site == chip][: len(parts)], grid)
    return relax(problem, sites, chip_of_part)


def _place_groups(
    problem: PlacementProblem, board: Grid, groups: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """The chip of each group of parts. Group `g` is known to fit the board's open chip number `g`."""
    chips = np.flatnonzero(board.capacity)
    has_pinned_part = np.isin(np.arange(len(chips)), groups[problem.pinned != FREE])
    on_board = PlacementProblem(
        problem.graph.between(groups, len(chips)),
        board,
        pinned=np.where(has_pinned_part, chips, FREE),
        sizes=np.bincount(groups, minlength=len(chips)).clip(min=1),
    )
    start = lay_out(on_board, generator)
    if (on_board.sizes > board.capacity.ravel()[start]).any():
        start = chips
    return anneal(on_board, start, generator)
