"""From a problem to its finest level, all in integers. `kernels/level.py` says what a level holds."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.graph.storage.quotient import without_extras
from torchhgp.kernels.interface import Kernels
from torchhgp.kernels.level import INBOUND, WEIGHT_BITS, Level, Rows, lengths
from torchhgp.search.coarsening.contraction import bundled, contract
from torchhgp.search.context import Context
from torchhgp.search.problem import Problem
from torchhgp.search.uploads import DeviceEdges, upload, upload_edges


class _BundleSet(NamedTuple):
    """Some of a level's bundles, which all count toward one measure."""

    destinations: Rows[Tensor]
    sources: Rows[Tensor]
    weights: Tensor
    multiplicities: Tensor
    measure: int = 0  # 0 for connectivity; for tallies, their column of loads


def fixed_point(weights: np.ndarray) -> np.ndarray:
    """Integer weights whose sum is below 2^WEIGHT_BITS. None is 0, so every edge makes neighbours."""
    if not weights.any():
        return np.full(len(weights), 2 ** (WEIGHT_BITS - 1) // max(len(weights), 1))
    # Scaling by powers of two is exact, and the first keeps the sum finite.
    fractions = np.ldexp(weights, -math.frexp(weights.max())[1])
    scaled = np.ldexp(fractions, WEIGHT_BITS - 1 - math.frexp(fractions.sum())[1])
    return np.maximum(np.rint(scaled), 1).astype(np.int64)


def finest_level(problem: Problem, context: Context) -> Level[Tensor]:
    """The level with the graph's own nodes, and a column of loads for each of the problem's limits."""
    with context.monitor.phase("preparation"):
        kernels = context.kernels
        graph = without_extras(problem.graph)
        nodes = len(graph.node_sizes)
        edges = upload_edges(graph, context)
        ones = torch.ones(len(graph.weights), dtype=torch.int64, device=context.device)
        multiplicities = _per_bundle(edges, ones)
        if context.limits[INBOUND] >= len(graph.weights):  # the limit cannot bind
            multiplicities.zero_()
        sets = _weighted_bundles(edges, upload(fixed_point(graph.weights), context), multiplicities, kernels)

        sums = ones.new_zeros((nodes, len(problem.limits)))
        for column, name in enumerate(problem.limits):
            if name in problem.sums:
                sums[:, column] = upload(problem.sums[name], context)
            elif name == "max_outbound":
                sums[:, column], tallies = _outbound_loads(edges, nodes, kernels)
                sets.append(tallies._replace(measure=column))
            elif name == "max_incident":
                sums[:, column] = _edges_without_destinations(edges, nodes)
                for tallies in _weighted_bundles(edges, ones, torch.zeros_like(multiplicities), kernels):
                    sets.append(tallies._replace(measure=column))

        level = _unfinished_level(sets, sums, upload(problem.groups, context), kernels)
        if len(edges.multi_source):  # their rows are unsorted, and may repeat a node
            return contract(level, context.ids(nodes), nodes, kernels)
        return bundled(level, context.ids(nodes), kernels)


def _per_bundle(edges: DeviceEdges, values: Tensor) -> Tensor:
    """The sum of the `values` of each bundle's edges."""
    return values.new_zeros(len(edges.sources.offsets) - 1).index_add_(0, edges.edge_bundle, values)


def _weighted_bundles(
    edges: DeviceEdges, weights: Tensor, multiplicities: Tensor, kernels: Kernels
) -> list[_BundleSet]:
    """The graph's bundles, if its edges have these weights.

    The shares of several sources would add up to more than their edge's weight. So that weight goes to
    a further bundle in which all the edge's pins are destinations, and the original keeps the multiplicity.
    """
    totals = _per_bundle(edges, weights)
    sources = edges.sources._replace(shares=weights[edges.sources.shares])
    multi_source = edges.multi_source
    if not len(multi_source):
        return [_BundleSet(edges.destinations, sources, totals, multiplicities)]
    # Take the row of destinations and then the row of sources of each such edge, and join each two rows.
    both_sides = _concatenated([edges.destinations, sources._replace(shares=totals[:0])])
    pins = kernels.take_rows(both_sides, torch.stack([multi_source, multi_source + len(totals)], 1).flatten())
    further = _without_sources(pins._replace(offsets=pins.offsets[::2].contiguous()), totals[multi_source])
    totals[multi_source] = 0
    originals = _BundleSet(
        edges.destinations, _emptied(sources, multi_source, kernels), totals, multiplicities
    )
    return [originals, further]


def _emptied(rows: Rows[Tensor], chosen: Tensor, kernels: Kernels) -> Rows[Tensor]:
    """`rows`, with no ids in the `chosen` ones."""
    count = len(rows.offsets) - 1
    with_empty_row = rows._replace(offsets=torch.cat([rows.offsets, rows.offsets[-1:]]))
    taken = torch.arange(count, dtype=torch.int32, device=chosen.device)
    taken[chosen] = count
    return kernels.take_rows(with_empty_row, taken)


def _without_sources(pins: Rows[Tensor], weights: Tensor) -> _BundleSet:
    """Bundles that have all these pins as destinations, and no multiplicity."""
    no_sources = Rows(torch.zeros_like(pins.offsets), pins.ids[:0], weights[:0])
    return _BundleSet(pins._replace(shares=weights[:0]), no_sources, weights, torch.zeros_like(weights))


def _outbound_loads(edges: DeviceEdges, nodes: int, kernels: Kernels) -> tuple[Tensor, _BundleSet]:
    """How many edges have each node as their only source, and a tally over the sources of each other edge."""
    own = torch.bincount(_emptied(edges.sources, edges.multi_source, kernels).ids, minlength=nodes)
    sources = kernels.take_rows(edges.sources, edges.multi_source)
    return own, _without_sources(sources, torch.ones_like(edges.multi_source).long())


def _edges_without_destinations(edges: DeviceEdges, nodes: int) -> Tensor:
    """How many edges have each node as their only source, and no destination. No tally counts those."""
    is_counted = lengths(edges.destinations) == 0
    is_counted[edges.multi_source] = False
    pins = is_counted.index_select(0, edges.edge_bundle[edges.sources.shares]).long()
    return pins.new_zeros(nodes).index_add_(0, edges.sources.ids, pins)


def _concatenated(all_rows: list[Rows[Tensor]]) -> Rows[Tensor]:
    if len(all_rows) == 1:
        return all_rows[0]
    offsets = torch.cat([all_rows[0].offsets[:1], *map(lengths, all_rows)]).cumsum(0)
    ids = torch.cat([rows.ids for rows in all_rows])
    return Rows(offsets, ids, torch.cat([rows.shares for rows in all_rows]))


def _unfinished_level(
    sets: list[_BundleSet], sums: Tensor, groups: Tensor, kernels: Kernels
) -> Level[Tensor]:
    """A level that is only fit to be contracted: its nodes' rows and `first_tally` are placeholders.

    It leaves out the bundles that have no destination, or that count for nothing.
    """
    destinations = _concatenated([each.destinations for each in sets])
    sources = _concatenated([each.sources for each in sets])
    weights = torch.cat([each.weights for each in sets])
    multiplicities = torch.cat([each.multiplicities for each in sets])
    measures = torch.cat([torch.full_like(each.weights, each.measure) for each in sets])
    kept = ((lengths(destinations) > 0) & (weights + multiplicities > 0)).nonzero().flatten().int()
    if len(kept) < len(weights):
        destinations, sources = kernels.take_rows(destinations, kept), kernels.take_rows(sources, kept)
        weights, multiplicities, measures = weights[kept], multiplicities[kept], measures[kept]
    return Level(
        destinations=destinations,
        sources=sources,
        inbound=destinations,
        outbound=sources,
        weights=weights,
        multiplicities=multiplicities,
        measures=measures,
        first_tally=0,
        sums=sums,
        groups=groups,
    )
