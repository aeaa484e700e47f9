"""The least predicted time a step within `max_parts`, and among results nearly as fast, the least energy."""

import math
from dataclasses import replace

from torchhgp.kernels.level import Parts
from torchhgp.scoring import fewest_parts
from torchhgp.scoring.assignments import without_gaps
from torchhgp.search.connectivity import least_connectivity, scored
from torchhgp.search.context import Context
from torchhgp.search.pipeline import search
from torchhgp.search.presets import DEFAULT, Preset, for_repair
from torchhgp.search.problem import Problem
from torchhgp.search.timing.candidates import TimedParts, fastest_of, least_energy_of, timed
from torchhgp.search.timing.core_counts import core_counts, cores_of_whole_chips, is_promising
from torchhgp.search.timing.spreading import Spreading, TimeProblem, spread, time_problem
from torchhgp.search.uploads import upload_parts

REACHABLE_SHARE = 0.85  # a search that is asked for fewer parts rarely gets below this share of them
MOST_REDUCED_NODES = 100_000  # on a larger network, trying to save a chip takes longer than all the rest

# Nearly all the energy that a mapping can change goes to packets. So they have a surcharge, as a share of the
# time that receiving one for a single synapse takes. A small one lowers the time too.
SURCHARGE = 0.25
# The runs that save energy multiply it by these factors in turn, until one saves less than a share.
SURCHARGE_FACTORS = (3.0, 10.0, 30.0, 100.0, 300.0)
LEAST_SAVING = 0.005
SAVING_EFFORT = 0.5  # they start from a good result, and need fewer sweeps


def least_time(problem: Problem, preset: Preset, context: Context) -> Parts:
    """Parts that may miss `max_routes` or `max_parts`, and are never slower than a valid start."""
    task = time_problem(problem, preset.schedules.time)
    given = None if problem.start is None else timed(problem, problem.start)
    compact = _on_fewest_chips(problem.starting_from(None) if given else problem, preset, context)
    starts = [each for each in (timed(problem, compact.ids.cpu().numpy()), given) if each]
    if not starts:
        return compact

    with context.monitor.phase("spreading"):
        found = _over_core_counts(task, starts, context)
        for turn in range(preset.time_runs):
            best = fastest_of(found)
            found.append(_spread(task, best, best.total, context.branch("again", turn)))
    with context.monitor.phase("saving energy"):
        best = _with_least_energy(task, found + starts, given.time if given else math.inf, context)
    return upload_parts(best.ids, context)


def _on_fewest_chips(problem: Problem, preset: Preset, context: Context) -> Parts:
    """The search for connectivity, and once more if a few parts less would save a chip."""
    constraints = problem.constraints
    parts = least_connectivity(problem, preset, context)
    chips = constraints.chips_for(parts.total)
    if constraints.max_parts is not None or constraints.chip is None or chips == 1:
        return parts
    if len(problem.groups) > MOST_REDUCED_NODES:
        return parts

    lower_bound = fewest_parts(problem.graph, constraints, problem.groups)
    reachable = max(lower_bound, math.ceil(REACHABLE_SHARE * parts.total))
    cores = cores_of_whole_chips(constraints.chip, reachable)
    if cores >= parts.total:
        return parts
    fewer = search(problem.starting_from(parts.ids.cpu().numpy()), preset, replace(context, most_parts=cores))
    saves_a_chip = constraints.chips_for(fewer.total) != chips and fewer.total < parts.total
    return fewer if saves_a_chip and not scored(problem, fewer, context).violation else parts


def _over_core_counts(task: TimeProblem, starts: list[TimedParts], context: Context) -> list[TimedParts]:
    """A run from each start, on each number of cores that might be the best."""
    totals = [start.total for start in starts]
    most = task.problem.constraints.max_parts or cores_of_whole_chips(task.chip, max(totals))
    found: list[TimedParts] = []
    for count in core_counts(task, min(totals), min(most, len(task.problem.groups))):
        if found and not is_promising(task, count, fastest_of(found)):
            continue
        for start in starts:
            if start.total <= count:
                found.append(_spread(task, start, count, context.branch("spread", count)))
    return found


def _with_least_energy(
    task: TimeProblem, found: list[TimedParts], longest_time: float, context: Context
) -> TimedParts:
    """Raise the surcharge from run to run, while that saves energy at nearly the same time."""
    best = least_energy_of(found, longest_time)
    for factor in SURCHARGE_FACTORS:
        energy = best.predicted.energy
        busy = best.time - best.predicted.barrier
        if busy <= 0 or energy == 0:
            break
        factor *= best.time / busy  # the search does not see the barrier
        saving = _spread(task, best, best.total, context.branch("save", factor), SAVING_EFFORT, factor)
        found = [*found, saving]
        best = least_energy_of(found, longest_time)
        if best.predicted.energy > (1 - LEAST_SAVING) * energy:
            break
    return best


def _spread(
    task: TimeProblem,
    start: TimedParts,
    count: int,
    context: Context,
    effort: float = 1,
    surcharge_factor: float = 1,
) -> TimedParts:
    """One run over `count` parts. If it ends over `max_routes`, a second one keeps that limit throughout."""
    costs = task.costs
    packet_time = costs.packet_in_time + costs.synapse_time or costs.neuron_time
    all_time = task.node_times.sum() + packet_time * task.problem.graph.weights.sum()
    energy_price = surcharge_factor * SURCHARGE * packet_time / (all_time or 1)
    for is_loose in (True, False):
        ids = spread(task, start.ids, Spreading(count, energy_price, effort, is_loose), context)
        found = timed(task.problem, ids)
        if found:
            return found

    # The run knew only estimates of memory, and nothing of routes between chips.
    overloaded = task.problem.starting_from(without_gaps(ids)[1])
    repaired = search(overloaded, for_repair(DEFAULT), replace(context, most_parts=count))
    found = timed(task.problem, repaired.ids.cpu().numpy()) if repaired.total <= count else None
    return found or start
