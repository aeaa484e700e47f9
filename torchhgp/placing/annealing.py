"""Improve a placement by swaps, at a falling temperature."""

import numpy as np

from torchhgp.kernels.placing.swaps_host import try_swaps
from torchhgp.placing.problem import FREE, Problem

# Temperatures are in units of a part's mean traffic. On CNNs hotter starts gained nothing, and 0.2 lost.
HOTTEST, COLDEST = 0.8, 0.015
STAGES = 60
KEEPING_STAGES = 20  # the coldest ones, at which a good layout keeps its shape
WORK = 1e9  # visits of links in all stages, where the bounds on tries allow: a second or two
TRY_COST = 30  # in visits of links
FEWEST_TRIES, MOST_TRIES = 300, 15_000  # for each part
TAKEN_SHARE = 0.2  # the reach of a move shrinks or grows until about this share is taken
LARGEST_CALL = 5e7  # visits of links, so that Ctrl-C is prompt


def anneal(problem: Problem, sites: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Never worse than `sites`. Heat finds what a layout missed, but melts a regular one, so try both."""
    links = problem.links
    movable = np.flatnonzero((problem.pinned == FREE) & (np.diff(links.offsets) > 0))
    if not len(movable):
        return sites
    temperatures = np.geomspace(HOTTEST, COLDEST, STAGES) * links.weights.sum() / len(movable)
    temperatures[-1] = 0
    cold = temperatures[-KEEPING_STAGES:]
    melted = _cooled(problem, sites, movable, temperatures, generator)
    found = [sites, _cooled(_on_own_tiles(problem, sites), sites, movable, cold, generator), melted]
    if problem.grid.room.shape[2] > 1:
        gathered = _gathered(problem, melted)
        found[-1] = _cooled(_on_own_tiles(problem, gathered), gathered, movable, cold, generator)
    return min(found, key=problem.cost)


def _on_own_tiles(problem: Problem, sites: np.ndarray) -> Problem:
    """Where tiles hold several cores, a step ends later with more tiles in use. So close the empty ones."""
    room = problem.grid.room
    if room.shape[2] == 1:
        return problem
    used = np.bincount(sites // room.shape[2], minlength=room[..., 0].size).reshape(*room.shape[:2], 1) > 0
    return problem._replace(grid=problem.grid._replace(room=room * used))


def _gathered(problem: Problem, sites: np.ndarray) -> np.ndarray:
    """On each chip, the parts of the emptiest tiles move to the free cores of the fullest."""
    slots, sites = problem.grid.room.shape[2], sites.copy()
    live, chips = problem.grid.room.reshape(-1, slots) > 0, problem.grid.chips_of(sites)
    pinned_tiles = problem.pinned[problem.pinned != FREE] // slots
    for chip in np.unique(chips):
        parts = np.flatnonzero(chips == chip)
        tiles, counts = np.unique(sites[parts] // slots, return_counts=True)
        held = np.isin(tiles, pinned_tiles)
        tiles = tiles[np.lexsort((-counts, ~held))]
        kept = tiles[: max(np.searchsorted(live[tiles].sum(axis=1).cumsum(), len(parts)) + 1, held.sum())]
        leaving = parts[~np.isin(sites[parts] // slots, kept)]
        free = np.setdiff1d((kept[:, None] * slots + np.arange(slots))[live[kept]], sites[parts])
        sites[leaving] = free[: len(leaving)]
    return sites


def _cooled(
    problem: Problem,
    sites: np.ndarray,
    movable: np.ndarray,
    temperatures: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    links, grid = problem.links, problem.grid
    cost = TRY_COST + 2 * len(links.weights) / len(movable)
    a_part = np.clip(WORK / cost / len(movable), FEWEST_TRIES, MOST_TRIES)
    calls = int(a_part * len(movable) * cost / STAGES / LARGEST_CALL) + 1
    tries = int(a_part * len(movable) / STAGES / calls)
    sites, holders = sites.copy(), np.full(grid.room.size, -1, np.int64)
    holders[sites] = np.arange(len(sites))
    spots = np.column_stack([grid.tiles(sites), grid.chips_of(sites)]).astype(np.int32)
    state = generator.integers(2**63, size=1).astype(np.uint64)
    graph = links.offsets, links.neighbours, links.weights, problem.needs, movable
    mesh = problem.open_room(), grid.chips, np.array(grid.pitch)
    reach = 3.0
    for temperature in temperatures.repeat(calls):
        taken = try_swaps(tries, temperature, round(reach), state, *graph, *mesh, sites, holders, spots)
        reach = float(np.clip(reach * (1 - TAKEN_SHARE + taken / tries), 1, max(grid.chips.shape)))
    return sites
