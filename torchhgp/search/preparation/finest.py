"""From a graph and its constraints to the finest level and its limits, all in integers."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import without_extras
from torchhgp.kernels.interface import Kernels
from torchhgp.kernels.level import WEIGHT_BITS, Level, Rows, lengths
from torchhgp.search.coarsening.contraction import bundled, contract
from torchhgp.search.context import Context
from torchhgp.search.problem import Problem


class Edges(NamedTuple):
    """A graph's edges on the device, in the shapes that a level is made from."""

    destinations: Rows[Tensor]  # of each bundle
    sources: Rows[Tensor]  # of each bundle; the shares are the numbers of the edges
    edge_bundle: Tensor
    several: Tensor  # the bundles with several sources: one edge each


class _Block(NamedTuple):
    """Bundles that all count toward one measure."""

    destinations: Rows[Tensor]
    sources: Rows[Tensor]
    weights: Tensor
    multiplicities: Tensor
    measure: int = 0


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
        return _finest_level(problem, context)


def _finest_level(problem: Problem, context: Context) -> Level[Tensor]:
    graph, names, groups = without_extras(problem.graph), problem.limits, upload(problem.groups, context)
    nodes, kernels = len(graph.node_sizes), context.kernels
    edges = upload_edges(graph, context)
    ones = torch.ones(len(graph.weights), dtype=torch.int64, device=context.device)
    counts = _per_bundle(edges, ones)
    limited = context.limits[1] < len(graph.weights)
    blocks = _blocks(edges, upload(fixed_point(graph.weights), context), counts * limited, kernels)
    sums = ones.new_zeros((nodes, len(names)))
    for column, name in enumerate(names):
        if name in problem.sums:
            sums[:, column] = upload(problem.sums[name], context)
        elif name == "max_outbound":
            sums[:, column], tally = _outbound(edges, nodes, kernels)
            blocks.append(tally._replace(measure=column))
        elif name == "max_incident":
            sums[:, column] = _aimless_edges(edges, nodes)
            tallies = _blocks(edges, ones, torch.zeros_like(counts), kernels)
            blocks += [tally._replace(measure=column) for tally in tallies]
    level, ids = _joined(blocks, sums, groups, kernels), context.ids(nodes)
    return contract(level, ids, nodes, kernels) if len(edges.several) else bundled(level, ids, kernels)


def upload(array: np.ndarray, context: Context) -> Tensor:
    """The array on the device. On the CPU it is the same memory, which nothing here writes to."""
    writable = array if array.flags.writeable else np.asarray(_Unlocked(array))
    return torch.from_numpy(writable).to(context.device)


class _Unlocked:
    """A read-only array that claims to be writable, since torch warns of any other."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.__array_interface__ = {**array.__array_interface__, "data": (array.ctypes.data, False)}


def upload_edges(graph: Bundles, context: Context) -> Edges:
    bundles, source_counts = len(graph.destination_offsets) - 1, np.diff(graph.source_offsets)
    pin_edge = np.repeat(np.arange(len(source_counts)), source_counts)
    pins = context.kernels.group_by(upload(graph.edge_bundle[pin_edge], context), bundles)
    nodes, numbers = (upload(array, context).index_select(0, pins.ids) for array in (graph.sources, pin_edge))
    return Edges(
        Rows(upload(graph.destination_offsets, context), upload(graph.destinations, context), pins.shares),
        Rows(pins.offsets, nodes, numbers),
        upload(graph.edge_bundle, context),
        upload(graph.edge_bundle[source_counts > 1], context),
    )


def _per_bundle(edges: Edges, values: Tensor) -> Tensor:
    return values.new_zeros(len(edges.sources.offsets) - 1).index_add_(0, edges.edge_bundle, values)


def _blocks(edges: Edges, weights: Tensor, multiplicities: Tensor, kernels: Kernels) -> list[_Block]:
    """The graph's bundles with these edge weights.

    The shares of several sources would add up to more than their edge's weight. So that weight goes to
    an extra bundle in which all the edge's pins are destinations, and the original keeps the multiplicity.
    """
    totals = _per_bundle(edges, weights)
    sources = edges.sources._replace(shares=weights[edges.sources.shares])
    if not len(edges.several):
        return [_Block(edges.destinations, sources, totals, multiplicities)]
    both = _stacked([edges.destinations, sources._replace(shares=totals[:0])])
    pins = kernels.take_rows(both, torch.stack([edges.several, edges.several + len(totals)], 1).flatten())
    extra = _undirected(pins._replace(offsets=pins.offsets[::2].contiguous()), totals[edges.several])
    totals[edges.several] = 0
    return [
        _Block(edges.destinations, _single_sources(edges, sources, kernels), totals, multiplicities),
        extra,
    ]


def _single_sources(edges: Edges, sources: Rows[Tensor], kernels: Kernels) -> Rows[Tensor]:
    """`sources` with the rows of several-source edges emptied."""
    bundles = len(sources.offsets) - 1
    chosen = torch.arange(bundles, dtype=torch.int32, device=edges.several.device)
    chosen[edges.several] = bundles
    return kernels.take_rows(
        sources._replace(offsets=torch.cat([sources.offsets, sources.offsets[-1:]])), chosen
    )


def _undirected(pins: Rows[Tensor], weights: Tensor) -> _Block:
    nothing = Rows(torch.zeros_like(pins.offsets), pins.ids[:0], weights[:0])
    return _Block(pins._replace(shares=weights[:0]), nothing, weights, torch.zeros_like(weights))


def _outbound(edges: Edges, nodes: int, kernels: Kernels) -> tuple[Tensor, _Block]:
    """An edge with one source is that node's alone. One with several is a tally over them."""
    own = torch.bincount(_single_sources(edges, edges.sources, kernels).ids, minlength=nodes)
    return own, _undirected(
        kernels.take_rows(edges.sources, edges.several), torch.ones_like(edges.several).long()
    )


def _aimless_edges(edges: Edges, nodes: int) -> Tensor:
    """How many edges of each node have it as their only pin, and a source at that."""
    aimless = lengths(edges.destinations) == 0
    aimless[edges.several] = False
    pins = aimless.index_select(0, edges.edge_bundle[edges.sources.shares]).long()
    return pins.new_zeros(nodes).index_add_(0, edges.sources.ids, pins)


def _stacked(all_rows: list[Rows[Tensor]]) -> Rows[Tensor]:
    if len(all_rows) == 1:
        return all_rows[0]
    sizes = torch.cat([all_rows[0].offsets[:1], *map(lengths, all_rows)])
    return Rows(sizes.cumsum(0), *(torch.cat([rows[field] for rows in all_rows]) for field in (1, 2)))


def _joined(blocks: list[_Block], sums: Tensor, groups: Tensor, kernels: Kernels) -> Level[Tensor]:
    """The bundles' side of a level, without the bundles that have no destination or count for nothing."""
    destinations = _stacked([block.destinations for block in blocks])
    sources = _stacked([block.sources for block in blocks])
    weights = torch.cat([block.weights for block in blocks])
    multiplicities = torch.cat([block.multiplicities for block in blocks])
    measures = torch.cat([torch.full_like(block.weights, block.measure) for block in blocks])
    kept = ((lengths(destinations) > 0) & (weights + multiplicities > 0)).nonzero().flatten().int()
    if len(kept) < len(weights):
        destinations, sources = kernels.take_rows(destinations, kept), kernels.take_rows(sources, kept)
        weights, multiplicities, measures = weights[kept], multiplicities[kept], measures[kept]
    return Level(
        destinations, sources, destinations, sources, weights, multiplicities, measures, 0, sums, groups
    )
