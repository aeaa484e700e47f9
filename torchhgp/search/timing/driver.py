"""The least predicted time a step within `max_parts`, and among results nearly as fast, the least energy."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.graph.storage.spikes import Spikes
from torchhgp.hardware.chips import Chip, Costs
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels.level import Parts
from torchhgp.scoring import fewest_parts, score
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.timing import Prediction, predict
from torchhgp.scoring.validity import is_valid, mixes_groups
from torchhgp.search.context import Context
from torchhgp.search.options import Options
from torchhgp.search.pipeline import search
from torchhgp.search.preparation.finest import upload
from torchhgp.search.problem import Problem
from torchhgp.search.timing.spreading import Run, Task, spread, task_of

TOLERANCE = 1.02  # results within this factor of the least time compete on energy
REDUCIBLE = 0.85  # a search that is asked for fewer parts rarely gets below this share of them
MUCH_SHORTER = 0.25  # of a barrier: it saves at least this share of the busiest cores' time
PASSES_A_RUN = 4  # a preset gets one more run for every so many of its passes
# Nearly all the energy that a mapping can change goes to packets. So they have a surcharge, as a share of the
# time that receiving one for a single synapse takes. A little lowers the time too.
SURCHARGE = 0.25
RAISES = 3.0, 10.0, 30.0, 100.0, 300.0  # of that, in the runs that save energy
SAVING_EFFORT, LEAST_SAVING = 0.5, 0.995  # of those runs; they end once one keeps this share of the energy


class Candidate(NamedTuple):
    parts: np.ndarray  # valid, and with no gaps
    total: int
    predicted: Prediction


def require_costs(constraints: Constraints) -> tuple[Chip, Costs]:
    """Refuse limits that say too little of the chip to search for time."""
    chip = constraints.chip
    if chip is None or chip.costs is None:
        owner = f"{chip.name} has" if chip else "these limits have"
        raise InputError(
            f'objective="time" needs the costs of a chip, and {owner} none. Use loihi1, a torchhgp.Chip with '
            "costs, or a chip file with [costs]. To change a limit of a chip and keep its costs, use "
            "dataclasses.replace on torchhgp.constraints.resolve(chip)."
        )
    if chip.cores is None and constraints.max_parts is None:
        raise InputError(
            f'objective="time" needs to know how many cores it may use, and {chip.name} does not say. '
            "Give the chip its cores or its mesh, or set max_parts."
        )
    return chip, chip.costs


@torch.inference_mode()
def fastest(
    problem: Problem, spikes: Spikes | None, start: Parts | None, options: Options, context: Context
) -> Parts:
    """Parts that keep every limit but perhaps `max_parts`, and are never slower than a valid `start`."""
    chip, costs = require_costs(problem.constraints)
    effort = options.effort
    task = task_of(problem, spikes, costs)
    given = start and _candidate(task, start.ids.cpu().numpy(), context)
    try:
        compact = _on_fewest_chips(problem, None if given else start, options, context)
    except InfeasibleError:
        if not (start and given):
            raise
        compact = start
    starts = [each for each in (_candidate(task, compact.ids.cpu().numpy(), context), given) if each]
    if not starts:
        return compact
    most = problem.constraints.max_parts or max(_whole_chips(chip, each.total) for each in starts)
    counts = _counts(chip, costs, min(each.total for each in starts), min(most, len(problem.groups)))
    found: list[Candidate] = []
    with context.monitor.phase("spreading"):
        for count in counts:
            if not found or _is_promising(task, chip, count, min(found, key=_time)):
                for each in starts:
                    if each.total <= count:
                        found.append(_spread(task, each, count, effort, context.branch("spread", count)))
        for turn in range(options.passes // PASSES_A_RUN):
            best = min(found, key=_time)
            found.append(_spread(task, best, best.total, effort, context.branch("again", turn)))
    with context.monitor.phase("saving energy"):
        best = _thriftiest(task, found + starts, _time(given) if given else math.inf, effort, context)
    return Parts(upload(best.parts.astype(np.int32), context), best.total)


def _on_fewest_chips(problem: Problem, start: Parts | None, options: Options, context: Context) -> Parts:
    """The search for connectivity, and once more if a few parts less would save a chip."""
    parts, constraints = search(problem, start, options, context), problem.constraints
    if (
        constraints.max_parts is not None
        or constraints.chip is None
        or constraints.chips_for(parts.total) == 1
    ):
        return parts
    fewest = max(fewest_parts(problem.graph, constraints, problem.groups), math.ceil(REDUCIBLE * parts.total))
    if (most := _whole_chips(constraints.chip, fewest)) >= parts.total:
        return parts
    try:
        fewer = search(problem, parts, options, replace(context, most_parts=most))
    except InfeasibleError:
        return parts
    return min(parts, fewer, key=lambda each: constraints.chips_for(each.total) or 0)


def _whole_chips(chip: Chip, parts: int) -> int:
    return parts + -parts % (chip.cores or 1)


def _counts(chip: Chip, costs: Costs, fewest: int, most: int) -> list[int]:
    """Numbers of parts to consider, largest first: all, halves, and the last before a longer barrier."""
    per_tile = chip.mesh.cores_per_tile if chip.mesh else 1
    counts = {most >> halvings for halvings in range(most.bit_length())} | {fewest}
    counts |= {(tiles - 1) * per_tile for tiles, _ in costs.barrier_time}
    return sorted((count for count in counts if fewest <= count <= most), reverse=True)


def _is_promising(task: Task, chip: Chip, count: int, best: Candidate) -> bool:
    """Whether fewer parts might be nearly as fast.

    No core is done before its busiest node, and on large networks the rest of the time grew at least with the
    square root of a part's load. It grows less where packets take most of it, as in small dense layers. So a
    barrier that is much shorter is tried unless even a perfect balance would be too slow.
    """
    _, total, predicted = best
    busy, barrier = predicted.time - predicted.barrier, task.costs.barrier(chip.tiles_for(count))
    floor = min(float(task.node_times.max()), busy)
    hoped = floor + (busy - floor) * math.sqrt(max(total / count, 1))
    if predicted.barrier - barrier >= MUCH_SHORTER * busy:
        hoped = min(hoped, task.node_times.sum() / (2 * count))  # a core receives while it sends
    return hoped + barrier <= TOLERANCE * predicted.time


def _spread(
    task: Task, start: Candidate, count: int, effort: float, context: Context, factor: float = 1
) -> Candidate:
    """One run over `count` parts; or a second, if the first ends over `max_routes`."""
    packet = task.costs.packet_in_time + task.costs.synapse_time or task.costs.neuron_time
    busy = task.node_times.sum() + packet * task.problem.graph.weights.sum()
    price = factor * SURCHARGE * packet / (busy or 1)
    for loose in (True, False):
        if found := _candidate(
            task, spread(task, start.parts, Run(count, price, effort, loose), context), context
        ):
            return found
    return start


def _thriftiest(
    task: Task, found: list[Candidate], longest: float, effort: float, context: Context
) -> Candidate:
    """Raise the surcharge from run to run, while the time stays within the tolerance and `longest`."""

    def choice() -> Candidate:
        allowed = min(TOLERANCE * min(map(_time, found)), longest)
        fast = (each for each in found if _time(each) <= allowed)
        return min(fast, key=lambda each: (each.predicted.energy, each.total, _time(each)))

    for factor in RAISES:
        best = choice()
        time, energy, barrier = best.predicted.time, best.predicted.energy, best.predicted.barrier
        if time <= barrier or energy == 0:
            break
        factor *= time / (time - barrier)  # the search does not see the barrier
        found = [
            *found,
            _spread(task, best, best.total, SAVING_EFFORT * effort, context.branch("save", factor), factor),
        ]
        if choice().predicted.energy > LEAST_SAVING * energy:
            break
    return choice()


def _candidate(task: Task, ids: np.ndarray, context: Context) -> Candidate | None:
    """None unless the parts are valid, by the scorer, are enough for the fixed ids, and keep blocks whole."""
    problem, (used, parts) = task.problem, without_gaps(ids)
    if len(used) < context.least_parts or (
        problem.blocks is not None and mixes_groups(problem.blocks, parts)
    ):
        return None
    if not is_valid(score(problem.graph, parts, len(used)), len(used), problem.constraints):
        return None
    predicted = predict(problem.graph, task.spikes, parts, len(used), problem.constraints.chip)
    return predicted and Candidate(parts, len(used), predicted)


def _time(each: Candidate) -> float:
    return each.predicted.time
