"""Keep the parts on as few tiles as hold them, since a time step is longer with more tiles in use.

A *damaged* tile has both live and dead cores.
"""

import numpy as np

from torchhgp.graph.storage.rows import offsets_of
from torchhgp.placing.problem import PlacementProblem


def has_damaged_tiles(problem: PlacementProblem) -> bool:
    rooms = np.count_nonzero(problem.grid.capacity, axis=2)
    return bool(((rooms > 0) & (rooms < problem.grid.slots)).any())


def tiles_needed(problem: PlacementProblem, chips: np.ndarray) -> np.ndarray:
    """The fewest tiles of each of `chips` that hold all parts. A chip that is too small gets all, plus 1."""
    grid = problem.grid
    rooms = np.count_nonzero(grid.capacity, axis=2).ravel()
    by_chip = rooms[np.lexsort((-rooms, grid.chips.ravel()))].reshape(grid.chips.max() + 1, -1)
    return 1 + np.count_nonzero(by_chip[chips].cumsum(axis=1) < problem.graph.num_parts, axis=1)


def without_empty_tiles(problem: PlacementProblem, sites: np.ndarray) -> PlacementProblem:
    grid = problem.grid
    return problem._replace(grid=grid.restricted_to(sites // grid.slots))


def pack_tiles(problem: PlacementProblem, sites: np.ndarray) -> np.ndarray:
    """On each chip, keep the fewest tiles that hold its parts, and move the other parts onto those."""
    slots = problem.grid.slots
    if slots == 1:
        return sites
    is_open = problem.grid.capacity.reshape(-1, slots) > 0
    chips = problem.grid.chips_of(sites)
    packed = sites.copy()
    for chip in np.unique(chips):
        parts = np.flatnonzero(chips == chip)
        kept = _fewest_tiles(problem, chip, sites[parts])
        kept_sites = (kept[:, None] * slots + np.arange(slots))[is_open[kept]]
        leaving = parts[~np.isin(sites[parts] // slots, kept)]
        packed[leaving] = np.setdiff1d(kept_sites, sites[parts])[: len(leaving)]
    return packed


def _fewest_tiles(problem: PlacementProblem, chip: int, sites: np.ndarray) -> np.ndarray:
    """The fewest tiles of `chip` that hold as many parts as `sites`, and that include all pinned parts."""
    grid = problem.grid
    tiles = np.flatnonzero(grid.chips == chip)
    rooms = np.count_nonzero(grid.capacity.reshape(-1, grid.slots)[tiles], axis=1)
    part_counts = np.bincount(tiles.searchsorted(sites // grid.slots), minlength=len(tiles))
    distances = np.abs(grid.positions(tiles * grid.slots) - grid.positions(sites).mean(axis=0)).sum(axis=1)
    is_pinned = np.isin(tiles, problem.pinned_sites // grid.slots)
    # The fullest tiles are preferred, and then those nearest to the middle of the parts.
    preferred = np.lexsort((distances, -part_counts))
    preferred = preferred[~is_pinned[preferred] & (rooms[preferred] > 0)]
    chosen = fewest_with_room(rooms, preferred, needed=len(sites) - rooms[is_pinned].sum())
    return np.append(tiles[is_pinned], tiles[chosen])


def fewest_with_room(rooms: np.ndarray, preferred: np.ndarray, needed: int, at_least: int = 0) -> np.ndarray:
    """The fewest of `preferred` whose `rooms` add up to `needed`, but `at_least` so many.

    They are the first ones. Where dead cores leave those too small, larger ones replace the smallest.
    """
    largest_first = preferred[np.argsort(-rooms[preferred], kind="stable")]
    fewest = int(np.searchsorted(offsets_of(rooms[largest_first]), needed))
    chosen = preferred[: max(fewest, at_least)].copy()
    for larger in largest_first[~np.isin(largest_first, chosen)]:
        if rooms[chosen].sum() >= needed:
            break
        chosen[rooms[chosen].argmin()] = larger
    return chosen
