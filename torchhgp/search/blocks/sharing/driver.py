"""The usual search on blocks whose kernels are shared. Their axons, memory and routes become plain sums."""

from dataclasses import replace

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.scoring.counts import score
from torchhgp.scoring.passes import sum_by
from torchhgp.search.blocks.choice import even_shares
from torchhgp.search.blocks.driver import InBlocks, Objective, in_given_blocks
from torchhgp.search.blocks.shapes import Shapes
from torchhgp.search.blocks.sharing.choice import SharedChooser, SharedTiling
from torchhgp.search.connectivity import scored
from torchhgp.search.context import Context
from torchhgp.search.preparation.fixed import with_fixed_merged
from torchhgp.search.presets import Preset
from torchhgp.search.problem import Problem
from torchhgp.search.solution import Solution
from torchhgp.search.timing.candidates import timed
from torchhgp.search.timing.core_counts import cores_of_whole_chips

SUMMED_LIMITS = "max_inbound", "max_memory", "max_routes"  # the kernels would count these as if not shared
# The shares of a part's size that a block may take, in turn, until a number of parts is met.
SIZE_SHARES = (1 / 2, 1 / 4, 1 / 16, 1 / 128)
# The same for the least time, as shares of a perfectly even part. Smaller blocks repeat more of a kernel.
TIME_SHARES = (1 / 2, 1, 2, 4)
MARGIN = 1.05  # on the loads of blocks whose part came out too full, so that few searches are needed
MOST_SEARCHES = 6  # of one tiling; for the last, every block with memory gets a part of its own


def search_with_shared_kernels(
    problem: Problem, given: Shapes, objective: Objective, preset: Preset, context: Context
) -> InBlocks:
    """The fewest blocks that fit, unless a number of parts or the least time asks for smaller ones."""
    with context.monitor.phase("choosing blocks"):
        chooser = SharedChooser(problem, given)

    def search(problem: Problem, node_shares: np.ndarray | None = None) -> InBlocks | InfeasibleError:
        try:
            with context.monitor.phase("choosing blocks"):
                tiling = chooser.tiling(node_shares)
            within = replace(context, most_parts=problem.constraints.capacity("max_parts"))
            return InBlocks(_search_tiling(problem, tiling, objective, preset, within), tiling.shapes)
        except InfeasibleError as refusal:
            return refusal

    found = [search(problem)]
    if problem.num_parts or problem.fixed is not None:
        size_shares = problem.graph.node_sizes / problem.limits["max_size"]
        for share in SIZE_SHARES:
            if not _is_valid(found[-1]):
                found.append(search(problem, size_shares / share))
    results = [each for each in found if isinstance(each, InBlocks)]
    if not results:
        assert isinstance(found[0], InfeasibleError)
        raise found[0]
    best = min(results, key=lambda each: each.solution.rank())
    if problem.objective != "time" or not _is_valid(best):
        return best

    constraints = problem.constraints
    assert constraints.chip is not None
    cores = constraints.max_parts or cores_of_whole_chips(constraints.chip, best.solution.parts.total)
    on_cores = replace(problem, constraints=replace(constraints, max_parts=cores))
    for share in TIME_SHARES:
        spread = search(on_cores, even_shares(problem.graph, cores) / share)
        if isinstance(spread, InBlocks) and _is_valid(spread):
            return min(best, spread, key=lambda each: _step_time(problem, each))
    return best


def _is_valid(found: InBlocks | InfeasibleError) -> bool:
    return isinstance(found, InBlocks) and not found.solution.violation


def _step_time(problem: Problem, found: InBlocks) -> float:
    parts = timed(problem, found.solution.parts.ids.cpu().numpy())
    return np.inf if parts is None else parts.time


def _search_tiling(
    problem: Problem, tiling: SharedTiling, objective: Objective, preset: Preset, context: Context
) -> Solution:
    """Blocks in one part never have more axons or routes than apart, but they may take more memory.

    That is because their slots move, which widens indices and repeats rows. Such a search is made again.
    """
    constraints = problem.constraints
    lifted = replace(constraints, max_inbound=None, max_memory=None, max_routes=None)
    tiled = in_given_blocks(replace(problem, constraints=lifted), tiling.blocks)
    loads = {name: tiling.loads[name] for name in SUMMED_LIMITS if name in tiling.loads}
    first_nodes = np.unique(tiling.blocks, return_index=True)[1]
    takes_slots = problem.graph.node_sizes[first_nodes] > 0
    capacity = constraints.capacity("max_memory")

    for searches_left in reversed(range(MOST_SEARCHES)):
        if not searches_left:
            loads["max_memory"] = capacity * takes_slots
        summed = _with_sums(tiled, first_nodes, loads, problem)
        parts = objective(summed, preset, replace(context, limits=tuple(summed.limits.values())))
        if "max_memory" not in loads:
            break
        ids = parts.ids.cpu().numpy()
        memory = score(problem.graph, ids, parts.total, constraints).counts("max_memory")
        if memory.max() <= capacity:
            break
        block_parts = ids[first_nodes]
        old_loads = np.maximum(loads["max_memory"], takes_slots)
        growth = MARGIN * memory / np.maximum(sum_by(block_parts, old_loads, parts.total), 1)
        factors = np.where(memory > capacity, growth, 1)[block_parts]
        loads["max_memory"] = np.ceil(old_loads * factors).clip(max=capacity).astype(np.int64)
    return scored(problem, parts, context)


def _with_sums(
    tiled: Problem, first_nodes: np.ndarray, loads: dict[str, np.ndarray], whole: Problem
) -> Problem:
    """The problem with a column for each of the blocks' `loads`, under the limits of the `whole` problem."""
    assert tiled.blocks is not None
    clusters = with_fixed_merged(tiled.blocks, tiled.fixed)
    for name, block_loads in loads.items():
        capacity = whole.constraints.capacity(name)
        if block_loads.sum() <= capacity:
            continue
        node_loads = np.zeros(len(clusters), np.int64)
        node_loads[first_nodes] = block_loads
        if np.bincount(clusters, node_loads).max() > capacity:
            raise InfeasibleError(
                f"Found no blocks with shared kernels such that those of each fixed id keep {name}. "
                "It is not proven that none exist. Fix fewer nodes in a part, or leave out share_kernels."
            )
        if tiled.start is not None and np.bincount(tiled.start, node_loads).max() > capacity:
            tiled = tiled.starting_from(None)  # The search would take it for valid, and might return it.
        tiled = tiled.with_sum(f"shared {name}", node_loads, capacity)
    return tiled
