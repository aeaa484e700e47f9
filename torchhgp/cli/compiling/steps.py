"""The steps of a default search, each on a level of two nodes and with as few other kernels as can be."""

import torch
from torch import Tensor

from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.kernels import choose
from torchhgp.kernels.interface import Rating
from torchhgp.kernels.level import Level, Parts, Rows
from torchhgp.results.partition import evaluate
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.coarsening.pairing import clusters_of, match, pair_twins
from torchhgp.search.context import Context
from torchhgp.search.initial.growth import grow
from torchhgp.search.presets import DEFAULT
from torchhgp.search.refinement.annealing import anneal
from torchhgp.search.schedules import Annealing


def _one_edge() -> tuple[Level[Tensor], Context]:
    """From node 0 to node 1."""
    device, kernels = choose("cpu", "numba")
    context = Context(kernels, (2, 2), device, 0)
    one, numbers = context.numbers([1]), context.numbers

    def rows(offsets: list[int], only_id: int, shares: Tensor) -> Rows[Tensor]:
        return Rows(numbers(offsets), numbers([only_id]).int(), shares)

    bundles = rows([0, 1], 1, one[:0]), rows([0, 1], 0, one)
    nodes = rows([0, 0, 1], 0, one[:0]), rows([0, 1, 1], 0, one)
    return Level(*bundles, *nodes, one, one, 0 * one, 1, numbers([[1, 0], [1, 0]]), numbers([0, 0])), context


def annealing() -> None:
    level, context = _one_edge()
    anneal(level, Parts(context.ids(2), 2), 1, Annealing(sweeps=1), context)


def annealing_with_tallies() -> None:
    """It takes the kernel that large levels do."""
    level, context = _one_edge()
    level = level._replace(measures=level.weights, first_tally=0)
    anneal(level, Parts(context.ids(2), 2), 1, Annealing(sweeps=1), context)


def matching() -> None:
    level, context = _one_edge()
    kernels, limits, mates = context.kernels, context.numbers(context.limits), context.ids(2)
    clusters_of(mates, context)
    kernels.line_up_two_hop(level, mates, mates)
    rating = Rating(level.weights, torch.ones(2, dtype=torch.bool), 0, 0)
    match(kernels.best_candidates(level, level.sums, limits, rating, 2), mates, context, exact=True)


def twins() -> None:
    level, context = _one_edge()
    pair_twins(level, level.sums, torch.ones_like(level.groups), DEFAULT.coarsening, context)
    context.kernels.node_loads(level)


def growth() -> None:
    level, context = _one_edge()
    grow(level, context)


def scoring() -> None:
    evaluate(Hypergraph.from_edges([([0], [1])]), [0, 0])


def contraction() -> None:
    level, context = _one_edge()
    contract(level, context.ids(2), 2, context.kernels)


# The longest first, then against the order of a search, which meets the workers halfway. Small
# graphs never need the last.
STEPS = annealing, matching, twins, scoring, growth, contraction, annealing_with_tallies
