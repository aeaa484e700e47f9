"""One multilevel run for the least time: from valid parts to at most a given number of them."""

import heapq
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.spikes import Spikes, thinned
from torchhgp.hardware.chips import Costs
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.node_loads import inbound_weight
from torchhgp.search.context import Context
from torchhgp.search.problem import Problem
from torchhgp.search.timing.annealing import NODE_PINS, Schedule, anneal, state_of
from torchhgp.search.timing.clusters import Clusters, nested_clusters
from torchhgp.search.timing.levels import limits_of, timed_level

# Tuned on a trained CNN, a connectome and a reservoir, at 32 and 128 cores.
FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.3, 0.02
LOOSE = 0.5  # of the coarsest level's sweeps: parts at their limit on routes would stop each other's moves
LEAST_WORK, FINEST_SWEEPS = 8_000_000, 2  # each level gets the larger of these: pins, or sweeps of the finest
FEWEST_SWEEPS, MOST_SWEEPS = 4, 150  # a level that would get fewer is left out, with all finer ones
MOST_CELLS, FEWEST_STEPS = 1 << 24, 16  # in a table by steps: a larger level sees fewer recorded steps


class Task(NamedTuple):
    """What all runs of one search share."""

    problem: Problem
    spikes: Spikes | None
    costs: Costs
    node_times: np.ndarray  # each node's mean seconds a step, without its packets


def task_of(problem: Problem, spikes: Spikes | None, costs: Costs) -> Task:
    graph = problem.graph
    times = costs.synapse_time * inbound_weight(graph) + costs.neuron_time * graph.node_sizes
    return Task(problem, spikes, costs, times + costs.spike_time * Activity(graph, spikes).rates)


class Run(NamedTuple):
    num_parts: int
    energy_price: float  # the share of the busiest cores' time that a packet a step is worth
    effort: float  # 1 by default
    loose: bool  # whether routes may run over their limit on the way, and so perhaps at the end


def spread(task: Task, start: np.ndarray, run: Run, context: Context) -> np.ndarray:
    """Anneal the valid parts `start`, and empty ones, from the coarsest level down. Ids may have gaps."""
    problem, parts = task.problem, start
    levels = _affordable(nested_clusters(problem, start, task.node_times, run.num_parts, context), run.effort)
    rows = max(levels[-1][0].total, len(problem.graph.destination_offsets), run.num_parts)
    steps = max(MOST_CELLS // rows, FEWEST_STEPS)
    activity = Activity(problem.graph, task.spikes and thinned(task.spikes, steps))
    groups, limits = _groups_of_parts(task, start, run.num_parts), limits_of(problem)
    for depth, (clusters, sweeps) in enumerate(levels):
        level, homes = timed_level(problem, activity, task.costs, clusters.ids), np.empty(clusters.total, int)
        homes[clusters.ids] = parts
        state, loose = state_of(level, homes, groups, limits), LOOSE * (run.loose and depth == 0)
        schedule = Schedule(sweeps, FIRST_TEMPERATURE, LAST_TEMPERATURE, run.energy_price, loose)
        anneal(level, state, schedule, context.branch("level", depth).seed)
        parts = state.parts[clusters.ids]
        context.monitor.advance()
    return parts


def _affordable(nested: list[Clusters], effort: float) -> list[tuple[Clusters, int]]:
    """The levels to anneal, coarsest first, each with its sweeps."""
    works = [each.pins + NODE_PINS * each.total for each in nested]
    budget = max(LEAST_WORK, FINEST_SWEEPS * works[0])
    return [
        (each, max(round(effort * min(budget / work, MOST_SWEEPS)), FEWEST_SWEEPS))
        for each, work in reversed(list(zip(nested, works)))
        if each is nested[-1] or (budget >= FEWEST_SWEEPS * work and each.total * FEWEST_STEPS <= MOST_CELLS)
    ]


def _groups_of_parts(task: Task, start: np.ndarray, num_parts: int) -> np.ndarray:
    """Those of the start's parts, and for each further part the group with the most time a part."""
    groups = np.zeros(num_parts, np.int64)
    groups[start] = task.problem.groups
    used = int(start.max()) + 1
    times, counts = (
        np.bincount(task.problem.groups, task.node_times).tolist(),
        np.bincount(groups[:used]).tolist(),
    )
    sizes = np.bincount(task.problem.groups).tolist()
    queue = [
        (count >= size, -time / count, group)
        for group, (time, count, size) in enumerate(zip(times, counts, sizes))
    ]
    heapq.heapify(queue)
    for part in range(used, num_parts):
        groups[part] = group = queue[0][2]
        counts[group] += 1
        heapq.heapreplace(queue, (counts[group] >= sizes[group], -times[group] / counts[group], group))
    return groups
