"""The objective "connectivity": the best of a search from scratch, and of one from the given start."""

from torchhgp.kernels.level import Parts
from torchhgp.scoring.counts import score
from torchhgp.scoring.validity import can_be_placed, is_valid
from torchhgp.search.blocks.tiles import can_be_tiled, tiles_below
from torchhgp.search.context import Context
from torchhgp.search.limits.enforcement import pack_exactly
from torchhgp.search.pipeline import search
from torchhgp.search.presets import Preset, for_repair
from torchhgp.search.problem import Problem
from torchhgp.search.solution import Solution, best_of
from torchhgp.search.uploads import upload_parts

FRESH_START_GAIN = 0.05  # a fresh start moves every node, so it replaces a given one only if this much better


def least_connectivity(problem: Problem, preset: Preset, context: Context) -> Parts:
    """Parts that may miss `max_routes` or `max_parts`, and are never worse than a valid start."""
    from_scratch = problem.starting_from(None)
    parts = search(from_scratch, preset, context)
    if problem.start is None and "max_routes" not in problem.limits and not can_be_tiled(problem):
        return parts  # nothing else could be tried, so scoring would only take time

    fresh = scored(problem, parts, context)
    breaks_a_counted_limit = fresh.violation >= len(problem.groups)
    if breaks_a_counted_limit:
        # Light edges spread widely at almost no cost, and take many routes. With equal weights none does.
        even = search(from_scratch.with_equal_weights(), preset, context)
        fresh = best_of([fresh, scored(problem, even, context)])
    if problem.start is None:
        return _or_tiles(problem, fresh, preset, context).parts

    found = [scored(problem, search(problem, preset, context), context)]
    # The search rounds weights and estimates routes, so it could end a little above a valid start.
    start = upload_parts(problem.start, context)
    if start.total >= context.least_parts and not scored(problem, start, context).violation:
        found.append(scored(problem, pack_exactly(problem, start, context), context))
    found.append(fresh._replace(penalty=FRESH_START_GAIN * fresh.connectivity))
    return best_of(found).parts


def _or_tiles(problem: Problem, found: Solution, preset: Preset, context: Context) -> Solution:
    if preset.is_paper or not can_be_tiled(problem):
        return found
    with context.monitor.phase("choosing blocks"):
        tiles = tiles_below(problem, found.connectivity)
    if tiles is None:
        return found
    repaired = search(problem.starting_from(tiles), for_repair(preset), context)
    return best_of([found, scored(problem, repaired, context)])


def scored(problem: Problem, parts: Parts, context: Context) -> Solution:
    """The parts with the scorer's exact connectivity. Missing only `max_parts` is the lesser violation."""
    with context.monitor.phase("checks"):
        counted = score(problem.graph, parts.ids.cpu().numpy(), parts.total, problem.constraints)
        violation = max(parts.total - context.most_parts, 0)
        if not is_valid(counted, 1, problem.constraints) or not can_be_placed(counted, problem.constraints):
            violation += len(problem.groups)
        return Solution(parts, counted.connectivity, violation=violation)
