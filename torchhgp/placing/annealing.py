"""Improve a placement by simulated annealing. Work is measured in visits of links."""

import numpy as np

from torchhgp.kernels.placing.swaps_host import SwapTables, try_swaps
from torchhgp.placing.problem import FREE, PlacementProblem

# Temperatures are in units of a part's mean traffic.
FIRST_TEMPERATURE = 0.8  # on CNNs, a hotter start gained nothing, and 0.2 lost
LAST_TEMPERATURE = 0.015  # near it, no move is taken that adds a fifth of that traffic in hops
NUM_TEMPERATURES = 60  # each is then about 7% below the one before
NUM_LOW_TEMPERATURES = 20  # at the last third of them, a good layout keeps its shape

TOTAL_VISITS = 1e9  # over all temperatures, unless the bounds on tries intervene; a second or two
VISITS_PER_TRY = 30  # what a try costs besides the links of its two parts
MIN_TRIES_PER_PART = 300  # over all temperatures; so a large problem still has five at each
MAX_TRIES_PER_PART = 15_000  # so that a small problem ends early
MAX_VISITS_PER_CALL = 5e7  # of the kernel, so that Ctrl-C is prompt

FIRST_RADIUS = 3.0  # of a move, in tiles; it is small because the start has the right overall shape
TARGET_ACCEPTANCE = 0.2  # the radius shrinks while a smaller share of moves is taken, and grows otherwise


def anneal(problem: PlacementProblem, sites: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A solution that costs no more than `sites`.

    A high temperature escapes local minima, but destroys a start that is already regular. So one run
    starts hot, and another has only the low temperatures.
    """
    graph = problem.graph
    movable = np.flatnonzero((problem.pinned == FREE) & (np.diff(graph.offsets) > 0))
    if not len(movable):
        return sites
    temperatures = np.geomspace(FIRST_TEMPERATURE, LAST_TEMPERATURE, NUM_TEMPERATURES)
    temperatures = temperatures * graph.weights.sum() / len(movable)
    temperatures[-1] = 0  # The run ends with a greedy descent.

    def polish(start: np.ndarray) -> np.ndarray:
        low = temperatures[-NUM_LOW_TEMPERATURES:]
        return _run(_without_empty_tiles(problem, start), start, movable, low, generator)

    from_hot = _run(problem, sites, movable, temperatures, generator)
    from_cold = polish(sites)
    if problem.grid.slots > 1:
        from_hot = polish(_pack_tiles(problem, from_hot))
    return min(sites, from_cold, from_hot, key=problem.cost)


def _without_empty_tiles(problem: PlacementProblem, sites: np.ndarray) -> PlacementProblem:
    """Close the empty tiles, if tiles hold several cores. A time step is longer with more tiles in use."""
    grid = problem.grid
    if grid.slots == 1:
        return problem
    return problem._replace(grid=grid.restricted_to(sites // grid.slots))


def _pack_tiles(problem: PlacementProblem, sites: np.ndarray) -> np.ndarray:
    """On each chip, move the parts of the emptiest tiles to the free sites of the fullest."""
    slots = problem.grid.slots
    is_open = problem.grid.capacity.reshape(-1, slots) > 0
    chips = problem.grid.chips_of(sites)
    packed = sites.copy()
    for chip in np.unique(chips):
        parts = np.flatnonzero(chips == chip)
        tile_of_part = sites[parts] // slots
        tiles, part_counts = np.unique(tile_of_part, return_counts=True)
        # Tiles with a pinned part always stay in use, and then the fullest, until they hold all parts.
        has_pinned_part = np.isin(tiles, problem.pinned_sites // slots)
        tiles = tiles[np.lexsort((-part_counts, ~has_pinned_part))]
        enough = np.searchsorted(is_open[tiles].sum(axis=1).cumsum(), len(parts)) + 1
        kept = tiles[: max(enough, has_pinned_part.sum())]
        kept_sites = (kept[:, None] * slots + np.arange(slots))[is_open[kept]]
        leaving = parts[~np.isin(tile_of_part, kept)]
        packed[leaving] = np.setdiff1d(kept_sites, sites[parts])[: len(leaving)]
    return packed


def _run(
    problem: PlacementProblem,
    sites: np.ndarray,
    movable: np.ndarray,
    temperatures: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """The solution that `sites` becomes after a round of swaps at each of the `temperatures`."""
    graph, grid = problem.graph, problem.grid
    visits_per_try = VISITS_PER_TRY + 2 * len(graph.weights) / len(movable)
    affordable = TOTAL_VISITS / visits_per_try / len(movable)
    total_tries = np.clip(affordable, MIN_TRIES_PER_PART, MAX_TRIES_PER_PART) * len(movable)
    calls_per_temperature = int(total_tries * visits_per_try / NUM_TEMPERATURES / MAX_VISITS_PER_CALL) + 1
    tries = int(total_tries / NUM_TEMPERATURES / calls_per_temperature)

    occupants = np.full(grid.capacity.size, -1, np.int64)
    occupants[sites] = np.arange(len(sites))
    tables = SwapTables(
        offsets=graph.offsets,
        neighbours=graph.neighbours,
        weights=graph.weights,
        sizes=problem.sizes,
        movable=movable,
        capacity=problem.open_capacity().ravel(),
        chips=grid.chips,
        pitch=np.array(grid.pitch),
        sites=sites.copy(),
        occupants=occupants,
        locations=np.column_stack([grid.positions(sites), grid.chips_of(sites)]).astype(np.int32),
        random_state=generator.integers(2**63, size=1).astype(np.uint64),
    )
    radius = FIRST_RADIUS
    for temperature in temperatures.repeat(calls_per_temperature):
        acceptance = try_swaps(tables, tries, temperature, round(radius)) / tries
        radius = float(np.clip(radius * (1 - TARGET_ACCEPTANCE + acceptance), 1, max(grid.chips.shape)))
    return tables.sites
