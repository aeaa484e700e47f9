"""Seeded random problems: a plain hypergraph with limits and groups, beside the level made from it.

The graphs have self-loops, several sources, no source, empty edges and shared destination sets.
"""

import contextlib
import itertools
import random
from typing import NamedTuple
from unittest import mock

import numpy as np
import torch

from tests import reference
from tests.scoring.definitions import LIMIT_OF, Case, counts_of, random_case
from torchhgp import Constraints
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.level import Level, Rows
from torchhgp.runtime import threads
from torchhgp.search import problem as search
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.preparation.finest import finest_level, fixed_point

LIMITS = ("max_size", "max_inbound", "max_synapses", "max_outbound", "max_incident")


class Problem(NamedTuple):
    case: Case  # the plain edges over the level's nodes, with the level's integer weights
    limits: dict  # by name, in the order of the columns of loads
    groups: list
    level: Level
    context: Context
    synapses: list  # of each node: unlike the other counts, merging nodes hides them from `case`

    @property
    def nodes(self):
        return range(len(self.groups))


def problem_of(case, constraints, groups=None, seed=0, kernels=cpu, device="cpu"):
    bundles, groups = case.graph().bundles, groups or [0] * len(case.sizes)
    asked = search.Problem(bundles, constraints, np.array(groups, np.int64))
    limits = asked.limits
    context = Context(kernels, tuple(limits.values()), torch.device(device), seed)
    level = finest_level(asked, context)
    case = case._replace(weights=fixed_point(bundles.weights).tolist())
    synapses = [sum(node in destinations for _, destinations in case.edges) for node in range(len(groups))]
    return Problem(case, limits, groups, level, context, synapses)


def random_problem(seed, most_nodes=30, most_edges=40, limits=None, kernels=cpu, device="cpu"):
    """`limits` names those to set, by default a random few. Each lets every node fit alone, and few more."""
    generator, case = random.Random(f"problem {seed}"), random_case(seed, most_nodes, most_edges)
    nodes = range(len(case.sizes))
    alone = [
        {LIMIT_OF[name]: count for name, count in counts_of(case, nodes, node).items()} for node in nodes
    ]
    chosen = generator.sample(LIMITS, generator.randint(1, len(LIMITS))) if limits is None else limits
    values = {name: max(1, *(counts[name] for counts in alone)) for name in chosen}
    values = {name: value + generator.randint(0, 2 * value) for name, value in values.items()}
    group_count = generator.choice([1, 1, 2])
    groups = [7 * generator.randrange(group_count) for _ in nodes]
    return problem_of(case, Constraints(**values), groups, seed, kernels, device)


def random_parts(problem, seed):
    """Valid parts with no gaps in their ids: in random order, each node joins a random part where it fits."""
    generator, members = random.Random(f"parts {seed}"), []
    for node in generator.sample(problem.nodes, len(problem.nodes)):
        fitting = [held for held in members if reference.fits(problem, held | {node})]
        if fitting and generator.random() < 0.8:
            generator.choice(fitting).add(node)
        else:
            members.append({node})
    return [next(part for part, held in enumerate(members) if node in held) for node in problem.nodes]


def random_clusters(problem, seed):
    """Valid clusters of one or two nodes, with no gaps in their ids."""
    halves = list(zip(random_parts(problem, seed), problem.nodes, strict=True))
    keys = [(part, [each for each, _ in halves[:node]].count(part) // 2) for part, node in halves]
    return [sorted(set(keys)).index(key) for key in keys]


def contracted(problem, clusters):
    count, context = max(clusters) + 1, problem.context
    groups = [problem.groups[clusters.index(cluster)] for cluster in range(count)]
    return problem._replace(
        case=reference.contract(problem.case, clusters),
        groups=groups,
        level=contract(problem.level, ids(clusters, context.device), count, context.kernels),
        synapses=reference.totals(problem.synapses, clusters),
    )


def random_levels(seed, depth=3, **options):
    """A random problem, and then coarser and coarser forms of it."""
    problems = [random_problem(seed, **options)]
    while len(problems) < depth:
        problems.append(contracted(problems[-1], random_clusters(problems[-1], seed)))
    return problems


def random_moves(parts, seed):
    """(node, target) for a random sequence of different nodes, whether or not the moves gain or fit."""
    generator, count = random.Random(f"moves {seed}"), max(parts) + 1
    nodes = generator.sample(range(len(parts)), generator.randint(1, len(parts))) if count > 1 else []
    return [(node, (parts[node] + generator.randrange(1, count)) % count) for node in nodes]


def ids(values, device="cpu"):
    return torch.tensor(values, dtype=torch.int32, device=device)


def rows_of(lists, shares=None, device="cpu"):
    offsets = torch.tensor([0, *map(len, lists)], device=device).cumsum(0)
    amounts = torch.tensor([share for row in shares or [] for share in row], dtype=torch.int64, device=device)
    return Rows(offsets, ids([each for row in lists for each in row], device), amounts)


def lists_of(rows, field="ids"):
    offsets, values = rows.offsets.tolist(), getattr(rows, field).tolist()
    return [values[start:stop] for start, stop in itertools.pairwise(offsets)]


@contextlib.contextmanager
def on_threads(count):
    """Split even the smallest work over `count` threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with mock.patch.object(threads, "SMALLEST_CHUNK", 1):
            yield
    finally:
        torch.set_num_threads(before)
