"""One multilevel run for the least time: from valid parts to at most a given number of them."""

import heapq
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.spikes import thinned
from torchhgp.hardware.chips import Chip, Costs
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.node_loads import inbound_weight
from torchhgp.search.context import Context
from torchhgp.search.problem import Problem
from torchhgp.search.schedules import Annealing
from torchhgp.search.timing.annealing import NODE_PINS, TimeSchedule, anneal, state_of
from torchhgp.search.timing.clusters import NodeClusters, nested_clusters
from torchhgp.search.timing.levels import limits_of, timed_level
from torchhgp.search.timing.requirements import require_costs

LEAST_WORK = 4_000_000  # a smaller graph gets as many sweeps as would fill the time of one with this work
LEAST_EFFORT = 2  # a level that would get fewer times the schedule's sweeps is left out, with all finer ones
LEAST_SWEEPS = 4  # fewer cannot cool
MOST_CELLS = 1 << 24  # in a table with a column for each step: a larger level sees fewer recorded steps
LEAST_STEPS = 16  # fewer would not show which cores are the busiest


class TimeProblem(NamedTuple):
    """What all runs of one search share."""

    problem: Problem
    chip: Chip
    costs: Costs
    annealing: Annealing
    node_times: np.ndarray  # each node's mean seconds a step, without its packets


class Spreading(NamedTuple):
    """The settings of one run."""

    num_parts: int
    energy_price: float  # the share of the busiest cores' time that a packet a step is worth
    effort: float  # multiplies the sweeps
    is_loose: bool  # whether routes may run over their limit on the way, and so perhaps at the end


def time_problem(problem: Problem, annealing: Annealing) -> TimeProblem:
    chip, costs = require_costs(problem.constraints)
    graph = problem.graph
    node_times = costs.synapse_time * inbound_weight(graph) + costs.neuron_time * graph.node_sizes
    node_times += costs.spike_time * Activity(graph, problem.spikes).rates
    return TimeProblem(problem, chip, costs, annealing, node_times)


def spread(task: TimeProblem, start: np.ndarray, run: Spreading, context: Context) -> np.ndarray:
    """Anneal the valid parts `start`, and empty ones, from the coarsest level down. Ids may have gaps."""
    problem, annealing = task.problem, task.annealing
    shares = task.node_times / (task.node_times.sum() or 1) * run.num_parts
    levels = _affordable(nested_clusters(problem, start, shares, annealing.spacing, context), annealing)
    finest, _ = levels[-1]
    rows = max(finest.total, len(problem.graph.destination_offsets), run.num_parts)
    steps = max(MOST_CELLS // rows, LEAST_STEPS)
    activity = Activity(problem.graph, problem.spikes and thinned(problem.spikes, steps))
    groups = _groups_of_parts(task, start, run.num_parts)

    parts = start
    for depth, (clusters, sweeps) in enumerate(levels):
        level = timed_level(problem, activity, task.costs, clusters.ids)
        cluster_parts = np.empty(clusters.total, np.int64)
        cluster_parts[clusters.ids] = parts
        state = state_of(level, cluster_parts, groups, limits_of(problem))
        schedule = TimeSchedule(
            sweeps=max(round(run.effort * sweeps), LEAST_SWEEPS),
            first=annealing.temperature,
            last=annealing.temperature / annealing.cooling,
            energy_price=run.energy_price,
            # On the coarsest level, parts at their limit on routes would stop each other's moves.
            loose=1 - annealing.strict if run.is_loose and depth == 0 else 0,
        )
        anneal(level, state, schedule, context.branch("level", depth).seed)
        parts = state.parts[clusters.ids]
        context.monitor.advance()
    return parts


def _affordable(nested: list[NodeClusters], annealing: Annealing) -> list[tuple[NodeClusters, float]]:
    """The levels to anneal, the coarsest first, each with its sweeps. Each gets about the same work."""
    budget = max(_work(nested[0]), LEAST_WORK)
    levels: list[tuple[NodeClusters, float]] = []
    for clusters in reversed(nested):
        effort = budget / _work(clusters)
        if levels and (effort < LEAST_EFFORT or clusters.total * LEAST_STEPS > MOST_CELLS):
            break
        levels.append((clusters, annealing.sweeps * min(effort, annealing.boost)))
    return levels


def _work(clusters: NodeClusters) -> int:
    return clusters.pins + NODE_PINS * clusters.total


def _groups_of_parts(task: TimeProblem, start: np.ndarray, num_parts: int) -> np.ndarray:
    """Those of the start's parts, and for each further part the group with the most time a part."""
    node_groups = task.problem.groups
    groups = np.zeros(num_parts, np.int64)
    groups[start] = node_groups
    used = int(start.max()) + 1
    times = np.bincount(node_groups, task.node_times).tolist()
    node_counts = np.bincount(node_groups).tolist()
    part_counts = np.bincount(groups[:used]).tolist()

    def priority(group: int) -> tuple[bool, float, int]:
        has_a_part_for_each_node = part_counts[group] >= node_counts[group]
        return has_a_part_for_each_node, -times[group] / part_counts[group], group

    queue = sorted(priority(group) for group in range(len(times)))
    for part in range(used, num_parts):
        _, _, group = queue[0]
        groups[part] = group
        part_counts[group] += 1
        heapq.heapreplace(queue, priority(group))
    return groups
