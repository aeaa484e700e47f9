"""Improve a placement by simulated annealing. Work is measured in visits of links."""

import numpy as np

from torchhgp.kernels.placing.swaps_host import WEIGHT_UNIT, SwapTables, try_swaps
from torchhgp.placing.problem import FREE, PlacementProblem
from torchhgp.placing.tiles import has_damaged_tiles, pack_tiles, without_empty_tiles

# Temperatures are in units of a part's mean traffic.
FIRST_TEMPERATURE = 0.8  # on CNNs, a hotter start gained nothing, and 0.2 lost
LAST_TEMPERATURE = 0.015  # near it, no move is taken that adds a fifth of that traffic in hops
NUM_TEMPERATURES = 60  # each is then about 7% below the one before
NUM_LOW_TEMPERATURES = 20  # at the last third of them, a good layout keeps its shape

# The visits of a run grow with the square of the parts, since a larger mesh takes longer to settle.
VISITS_PER_PAIR = 3000  # of parts; for 400 parts, three times as many save 1% to 3% of the hops
MIN_VISITS = 4e8  # a fraction of a second
MAX_VISITS = 4e9  # a few seconds
VISITS_PER_TRY = 150  # what a try costs besides the links of its two parts
MIN_TRIES_PER_PART = 300  # over all temperatures; so a large problem still has five at each
MAX_TRIES_PER_PART = 15_000  # so that a small problem ends early
MAX_VISITS_PER_CALL = 1e8  # of the kernel, so that Ctrl-C is prompt

FIRST_RADIUS = 3.0  # of a move, in tiles; it is small because the start has the right overall shape
TARGET_ACCEPTANCE = 0.2  # the radius shrinks while a smaller share of moves is taken, and grows otherwise


def anneal(problem: PlacementProblem, sites: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A better solution than `sites`, on the fewest tiles that hold each chip's parts.

    A high temperature escapes local minima, but destroys a start that is already regular. So one run
    starts hot, and another has only the low temperatures.
    """
    graph = problem.graph
    movable = np.flatnonzero((problem.pinned == FREE) & (np.diff(graph.offsets) > 0))
    if not len(movable):
        return pack_tiles(problem, sites)
    temperatures = np.geomspace(FIRST_TEMPERATURE, LAST_TEMPERATURE, NUM_TEMPERATURES)
    temperatures = temperatures * graph.weights.sum() / len(movable)
    temperatures[-1] = 0  # The run ends with a greedy descent.

    low_temperatures = temperatures[-NUM_LOW_TEMPERATURES:]
    from_hot = _run(problem, sites, movable, temperatures, generator)
    if problem.grid.slots == 1:
        return min(
            sites, _run(problem, sites, movable, low_temperatures, generator), from_hot, key=problem.cost
        )

    def on_fewest_tiles(start: np.ndarray, schedule: np.ndarray) -> np.ndarray:
        packed = pack_tiles(problem, start)
        return _run(without_empty_tiles(problem, packed), packed, movable, schedule, generator)

    solutions = [pack_tiles(problem, sites), on_fewest_tiles(sites, low_temperatures)]
    solutions.append(on_fewest_tiles(from_hot, low_temperatures))
    if has_damaged_tiles(problem):
        # Parts that left a damaged tile may have gone far, which low temperatures do not mend.
        solutions.append(on_fewest_tiles(from_hot, temperatures))
    return min(solutions, key=problem.cost)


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
    total_visits = np.clip(VISITS_PER_PAIR * len(movable) ** 2, MIN_VISITS, MAX_VISITS)
    affordable = total_visits / visits_per_try / len(movable)
    total_tries = np.clip(affordable, MIN_TRIES_PER_PART, MAX_TRIES_PER_PART) * len(movable)
    calls_per_temperature = int(total_tries * visits_per_try / NUM_TEMPERATURES / MAX_VISITS_PER_CALL) + 1
    tries = int(total_tries / NUM_TEMPERATURES / calls_per_temperature)

    occupants = np.full(grid.capacity.size, -1, np.int64)
    occupants[sites] = np.arange(len(sites))
    locations = np.column_stack([grid.positions(sites), grid.chips_of(sites)]).astype(np.int32)
    tables = SwapTables(
        offsets=graph.offsets,
        neighbours=graph.neighbours,
        weights=graph.weights,
        whole_weights=np.ceil(graph.weights / WEIGHT_UNIT).astype(np.int32),
        opposites=np.argsort(graph.neighbours, kind="stable"),
        far_x=locations[graph.neighbours, 0],
        far_y=locations[graph.neighbours, 1],
        sizes=problem.sizes,
        movable=movable,
        capacity=problem.open_capacity().ravel(),
        chips=grid.chips,
        pitch=np.array(grid.pitch),
        sites=sites.copy(),
        occupants=occupants,
        locations=locations,
        random_state=generator.integers(2**63, size=1).astype(np.uint64),
    )
    radius = FIRST_RADIUS
    for temperature in temperatures.repeat(calls_per_temperature):
        acceptance = try_swaps(tables, tries, temperature, round(radius)) / tries
        radius = float(np.clip(radius * (1 - TARGET_ACCEPTANCE + acceptance), 1, max(grid.chips.shape)))
    return tables.sites
