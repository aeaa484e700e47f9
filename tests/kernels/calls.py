"""Arguments for every operation of the kernel interface, as seeded random CPU tensors.

The function that has an operation's name makes its arguments, from a random generator and a seed.
"""

import functools
import itertools
import random
from dataclasses import replace

import numpy as np
import torch

from tests import graphs
from tests.graphs import ids, rows_of
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.interface import Candidates, Kernels, Line, Moves, Rating, Scaling
from torchhgp.kernels.level import MOST_COLUMNS, Parts, node_count, part_groups
from torchhgp.kernels.schedule import MOST_LOOKS, Penalties, Schedule

OPERATIONS = sorted(name for name in vars(Kernels) if not name.startswith("_"))
LARGER = 102  # the first seed whose level is larger
WIDEST = -1  # the seed whose level has all the columns that the kernels hold


def arguments_of(operation, seed):
    return globals()[operation](random.Random(f"{operation} {seed}"), seed)


def mapped(function, value):
    """`value` with `function` applied to each of its tensors."""
    if isinstance(value, torch.Tensor):
        return function(value)
    if not isinstance(value, tuple | list):
        return value
    items = [mapped(function, each) for each in value]
    return value._make(items) if hasattr(value, "_make") else type(value)(items)


def plain(value):
    """What two results must have in common to be equal bit for bit."""
    return mapped(lambda tensor: (tensor.dtype, tuple(tensor.shape), tensor.tolist()), value)


@functools.cache
def problem(seed):
    """A finest level for even seeds, and a coarser one for odd seeds. Every third has all kinds of limit."""
    if seed == WIDEST:
        return _widened(problem(3))
    limits = graphs.LIMITS if seed % 3 == 0 else None
    nodes, edges = (160, 200) if seed >= LARGER else (24, 30)
    options = {"depth": 1 + seed % 2, "most_nodes": nodes, "most_edges": edges, "limits": limits}
    drawn = (graphs.random_levels(attempt, **options)[-1] for attempt in itertools.count(1000 * seed))
    # A draw with few nodes or few bundles would test little.
    least_nodes = nodes * (2 - seed % 2) / 3
    return next(
        each for each in drawn if len(each.nodes) > least_nodes and each.level.first_tally > edges / 3
    )


def _widened(narrow):
    """The problem in all columns: ones that never bind follow the first two, and a tally is last."""
    level, limits = narrow.level, narrow.context.limits
    rest = sorted(range(2, len(limits)), key=lambda column: column in level.measures)
    order = [0, 1, *[0] * (MOST_COLUMNS - len(limits)), *rest]
    measures = torch.tensor([order.index(column) for column in level.measures.tolist()])
    limits = [limits[column] if column or not place else 1000 for place, column in enumerate(order)]
    level = level._replace(sums=level.sums[:, order].contiguous(), measures=measures)
    return narrow._replace(level=level, context=replace(narrow.context, limits=tuple(limits)))


def random_rows(generator, count, below, shares=False):
    """Empty and short rows, and now and then one that holds most ids."""
    sizes = [min(below, generator.choice([0, 1, 2, 3, 5, 5, below - 1])) for _ in range(count)]
    lists = [sorted(generator.sample(range(below), size)) for size in sizes]
    return rows_of(lists, [[generator.randrange(1, 2**33) for _ in row] for row in lists] if shares else None)


def random_ids(generator, count, below):
    return ids([generator.randrange(below) for _ in range(count)])


def take_rows(generator, seed):
    return random_rows(generator, 9, 20, shares=seed % 2), random_ids(generator, 14, 9)


def transpose(generator, seed):
    return random_rows(generator, 12, 15, shares=seed % 2), 17


def group_by(generator, seed):
    return random_ids(generator, 40, 9), 11


def first_equal_rows(generator, seed):
    rows = cpu.take_rows(random_rows(generator, 6, 12), random_ids(generator, 20, 6))
    return rows, random_ids(generator, 20, 2).long()


def map_rows(generator, seed):
    lists = [random_ids(generator, generator.choice([0, 1, 3, 30]), 40).tolist() for _ in range(8)]
    count = generator.choice([3, 25, 2**20])
    return rows_of(lists), random_ids(generator, 40, count), count


def merge_sources(generator, seed):
    members = cpu.group_by(random_ids(generator, 9, 5), 6)
    sources = random_rows(generator, 9, 20, shares=True)
    return members, sources, random_rows(generator, 6, 12), random_ids(generator, 20, 12), 12


def merge_amounts(generator, seed):
    level = problem(seed).level
    clusters = ids(graphs.random_clusters(problem(seed), seed))
    count = int(clusters.max()) + 1
    destinations = cpu.map_rows(level.destinations, clusters, count)
    leaders = cpu.first_equal_rows(destinations, level.measures)
    members = cpu.group_by(leaders, len(leaders))
    sources = cpu.merge_sources(members, level.sources, destinations, clusters, count)
    return level, leaders, destinations, sources, Parts(clusters, count)


def without_gaps(generator, seed):
    return random_ids(generator, 20, 30), 30 + seed % 2


def node_loads(generator, seed):
    return (problem(seed).level,)


totals = node_loads


def bundle_scales(generator, seed):
    scaling = Scaling(
        per_pin=seed % 4 < 2,
        largest=generator.choice([4, 1000]),
        degree=[0, 1, 2, 1][seed % 4],
        seed=generator.choice([1, 2**62 - 1]),
        root=seed % 3 == 1,
    )
    return problem(seed).level, scaling


def _random_scales(generator, level):
    scales = generator.choices([0, 1, 999, 2**16, 2**16], k=len(level.weights))
    return ids(scales).long() * (level.measures == 0)


def _loads_and_limits(seed):
    return cpu.node_loads(problem(seed).level), torch.tensor(problem(seed).context.limits)


def pairs_fit(generator, seed):
    nodes = problem(seed).nodes
    pairs = [(one, other) for one in nodes for other in nodes if one != other]
    pairs = ids(generator.sample(pairs, min(30, len(pairs)))).reshape(-1, 2)
    return problem(seed).level, *_loads_and_limits(seed), pairs[:, 0], pairs[:, 1]


def near_twins(generator, seed):
    return problem(seed).level, generator.choice([1, 2**62 - 1]), generator.choice([1, 2, 3])


def line_up_twins(generator, seed):
    """Random levels have few twins, so the classes are random too, each named by its first node."""
    level, nodes = problem(seed).level, len(problem(seed).nodes)
    labels = random_ids(generator, nodes, 1 + nodes // 3).tolist()
    fewest = ids(generator.choices([0, 0, 3], k=nodes)).long()
    return level, ids([labels.index(each) for each in labels]), _random_scales(generator, level), fewest


def _some_mates(generator, nodes, count):
    """Mates in which `count` random nodes are matched."""
    mates = ids(range(nodes))
    matched = ids(generator.sample(range(nodes), count))
    mates[matched] = matched.flip(0)
    return mates


def line_up_two_hop(generator, seed):
    nodes = problem(seed).nodes
    best = ids([generator.choice([node, generator.randrange(3)]) for node in nodes])
    return problem(seed).level, _some_mates(generator, len(nodes), 2), best


def pair_in_line(generator, seed):
    mates = _some_mates(generator, len(problem(seed).nodes), 2)
    free = [node for node, mate in enumerate(mates.tolist()) if node == mate]
    keys = random_ids(generator, len(free), 1 + len(free) // 4).long().sort().values
    line = Line(ids(generator.sample(free, len(free))), keys)
    return problem(seed).level, *_loads_and_limits(seed), mates, line


def neighbour_sets(generator, seed):
    return (problem(seed).level,)


def merge_neighbours(generator, seed):
    clusters = graphs.random_clusters(problem(seed), seed)
    return cpu.neighbour_sets(problem(seed).level), ids(clusters), max(clusters) + 1


def best_candidates(generator, seed):
    """Weights take few values, so without noise scores tie."""
    level = problem(seed).level
    scales = _random_scales(generator, level)
    free = torch.tensor([generator.random() < 0.85 for _ in level.groups])
    rating = Rating(scales, free, generator.choice([0, 0, 1, 2**12]), generator.choice([1, 2**31, 2**62 - 1]))
    return level, *_loads_and_limits(seed), rating, generator.choice([1, 3])


def best_among(generator, seed):
    level, *rest = best_candidates(generator, seed)
    return level, cpu.neighbour_sets(level), *rest


def propose_pairs(generator, seed, nodes=40, ranks=3):
    """A ring with chords, and symmetric scores that tie or rise along it: long paths and bushy trees."""
    rated = [{} for _ in range(nodes)]
    for node in range(nodes):
        for other in [(node + 1) % nodes] + [generator.randrange(4)] * (seed % 2):
            if other != node and generator.random() < 0.9:
                score = 2**40 * (1 + node // 3 + generator.randrange(seed % 3 + 1))
                rated[node][other] = rated[other][node] = score
    rows = [sorted(zip(each.values(), each), reverse=True) for each in rated]
    table = torch.tensor([(row + [(0, node)] * ranks)[:ranks] for node, row in enumerate(rows)])
    return Candidates(table[..., 1].int(), table[..., 0]), _some_mates(generator, nodes, 4)


def match_forest(generator, seed):
    candidates, mates = propose_pairs(generator, seed)
    return *cpu.propose_pairs(candidates, mates), mates


match_forest_exactly = match_forest


def pin_counts(generator, seed):
    level = problem(seed).level
    count = generator.choice([2, 4, 9])
    return level, random_ids(generator, node_count(level), count), count


def best_moves(generator, seed):
    level, parts, count = pin_counts(generator, seed)
    rooms = torch.stack([level.sums.amax(0) - generator.choice([0, 0, 1]) for _ in range(count)])
    return level, cpu.pin_counts(level, parts, count), parts, rooms, part_groups(level, Parts(parts, count))


def gains_in_sequence(generator, seed):
    level, parts, count = pin_counts(generator, seed)
    moves = ids(graphs.random_moves(parts.tolist(), seed)).reshape(-1, 2)
    return level, cpu.pin_counts(level, parts, count), parts, count, Moves(moves[:, 0], moves[:, 1])


def anneal(generator, seed, sweeps=3):
    """From parts that may be over their limits, hot and then cold. One part starts empty."""
    level = problem(seed).level
    limits = np.array(problem(seed).context.limits)
    parts = ids(graphs.random_parts(problem(seed), seed)) // generator.choice([1, 1, 2])
    count = int(parts.max()) + 2
    weight = int(level.weights.sum()) // max(len(level.weights), 1)
    floors = np.full(len(limits), 1 + (weight << 12))
    prices = torch.tensor(floors) * random_ids(generator, count * len(limits), 20).reshape(count, -1)
    fallbacks = ids([generator.choice([part, count - 1]) for part in range(count)])
    penalties = Penalties(prices, part_groups(level, Parts(parts, count)), fallbacks)
    schedule = Schedule(
        temperatures=np.linspace(4 * weight, 0, sweeps).astype(np.int64),
        slacks=np.linspace(1024, 0, sweeps).astype(np.int64),
        rises=np.full(sweeps, 2000),
        falls=np.full(sweeps, 600),
        seeds=generator.choice([0, 2**31, 2**61]) + 2 * np.arange(sweeps),
        limits=limits,
        floors=floors,
        caps=25 * floors,
        batches=1 << (seed % 3),
        looks=generator.choice([1, 2, MOST_LOOKS]),
    )
    return level, parts, penalties, schedule
