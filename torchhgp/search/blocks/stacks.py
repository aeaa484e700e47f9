"""The ways to tile each run of successive layers, and the cheapest tiling of a whole network.

Large blocks have the least halo. But where the blocks of successive layers cover the same area and fit one
part together, a *stack*, each neuron of the earlier layers sends one packet less. A layer that is stacked
with no other is a run of one, and each of its blocks is a stack.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.graph.storage.bundling import memberships
from torchhgp.scoring.assignments import without_gaps
from torchhgp.search.blocks.estimates import TiledLayer, layers_of
from torchhgp.search.blocks.shapes import Shape, Shapes, tile_ids
from torchhgp.search.problem import Problem

MOST_DEPTH = 4  # layers in a stack; deeper stacks cover so small an area that their halo outweighs the saving
STRETCH = 1.15  # a side may be this much longer than its stride asks, if that saves a thin last row of blocks
LARGE_SHARE = 1 / 3  # of a part; the room that larger stacks leave in their part is taken to stay empty
TYPICAL_QUANTILE = 0.75  # of a layer's loads, which stands for all of them: those at the border are lower
ROUNDING = 1e-9  # estimates that differ by less than this share are taken to be equal

Span = tuple[int, int]  # a run of layers: the first, and the one after the last


class StackOptions(NamedTuple):
    """The ways to tile one run of layers. Each array has an entry for each way."""

    shapes: list[np.ndarray]  # for each layer, [ways, axes]
    block_nodes: np.ndarray  # [layers, ways]: the nodes of a whole block
    share: np.ndarray  # the share of a part that one stack takes
    inbound: np.ndarray  # the most edges that reach one stack
    # The rest are totals over the run.
    stacks: np.ndarray
    blocks: np.ndarray
    packets: np.ndarray
    parts: np.ndarray


class Tiling(NamedTuple):
    """A shape for each layer of a network, and the estimated totals."""

    runs: list[list[Shape]]  # the shapes of each run of stacked layers
    blocks: float
    packets: float
    parts: float
    full_parts: float  # the parts that it would take if no room stayed empty

    @property
    def shapes(self) -> list[Shape]:
        return [shape for run in self.runs for shape in run]


def stack_options(
    problem: Problem, populations: dict[str, Population], given: Shapes, node_shares: np.ndarray
) -> dict[Span, StackOptions]:
    """The options of each run of `populations` that can be stacked, in the order of the runs' last layers.

    `node_shares` has the share of a part that each node takes. A layer with a `given` shape has only that.
    """
    names = list(populations)
    layers = layers_of(problem.graph, populations.values(), problem.groups)
    shares = [
        float(np.quantile(node_shares[start:stop], TYPICAL_QUANTILE))
        for start, stop, _ in populations.values()
    ]
    sent = _sent_between(problem.graph, [each.start for each in populations.values()])
    options = {}
    for last, (name, layer) in enumerate(zip(names, layers)):
        if name in given:
            last_shapes = np.minimum([given[name]], layer.shape).astype(np.int64)
        else:
            last_shapes = layer.block_shapes()
        options[last, last + 1] = _options_of([layer], [last_shapes], [shares[last]], 0)
        for first in reversed(range(max(last + 1 - MOST_DEPTH, 0), last)):
            run = slice(first, last + 1)
            within = np.triu(sent[run, run], 1).sum(1)  # what each layer sends to later ones of the run
            if names[first] in given or not within[0] or not _can_stack(layers[run], last_shapes):
                break
            # An edge from outside that reaches several of the layers, by a window and a skip, arrives once.
            repeated = (sent[:first, run].sum(1) - sent[:first, run].max(1)).sum()
            shapes = _stacked_shapes(layers[run], last_shapes)
            options[first, last + 1] = _options_of(layers[run], shapes, shares[run], within.sum() + repeated)
    return options


def _sent_between(graph: Bundles, starts: list[int]) -> np.ndarray:
    """[layers, layers]: the weight of the edges from one layer that reach another.

    `starts` has each layer's first node. Only the first and the last destination of a bundle are read.
    """
    count = len(starts)
    order = np.argsort(starts)
    ranks = np.searchsorted(np.sort(starts), np.arange(len(graph.node_sizes)), "right") - 1
    layer_of = order[np.maximum(ranks, 0)]
    edges, bundles = memberships(graph)
    sends = (np.diff(graph.source_offsets)[edges] > 0) & (np.diff(graph.destination_offsets)[bundles] > 0)
    edges, bundles = edges[sends], bundles[sends]
    senders = layer_of[graph.sources[graph.source_offsets[edges]]]
    sums = []
    for pins in (graph.destination_offsets[bundles], graph.destination_offsets[bundles + 1] - 1):
        receivers = layer_of[graph.destinations[pins]]
        sums.append(np.bincount(senders * count + receivers, graph.weights[edges], count**2))
    return np.maximum(*sums).reshape(count, count)


def _can_stack(layers: list[TiledLayer], last_shapes: np.ndarray) -> bool:
    """Stacked layers have channels and the same axes, lie in one group, and keep all channels in a block."""
    last = layers[-1]
    if len(last.shape) < 2 or not (last_shapes[:, 0] == last.shape[0]).any():
        return False
    group = last.groups.flat[0]
    return all(len(layer.shape) == len(last.shape) and (layer.groups == group).all() for layer in layers)


def _stacked_shapes(layers: list[TiledLayer], last_shapes: np.ndarray) -> list[np.ndarray]:
    """For each layer, the shapes that cover the same areas as those `last_shapes` that have all channels."""
    last_sides = last_shapes[last_shapes[:, 0] == layers[-1].shape[0], 1:]
    last_lengths = np.array(layers[-1].shape[1:])
    block_counts = -(-last_lengths // last_sides)
    shapes = []
    for layer in layers:
        lengths = np.array(layer.shape[1:])
        upsampling = np.rint(np.maximum(last_lengths / lengths, 1))
        strides = np.where(lengths >= last_lengths, np.rint(lengths / last_lengths), 1 / upsampling)
        sides = np.ceil(last_sides * strides).astype(np.int64)
        even_sides = -(-lengths // block_counts)
        sides = np.where((sides < even_sides) & (even_sides <= STRETCH * sides), even_sides, sides)
        shapes.append(np.column_stack([np.full(len(sides), layer.shape[0]), sides.clip(max=lengths)]))
    return shapes


def _options_of(
    layers: list[TiledLayer], shapes: list[np.ndarray], node_shares: list[float], saved: float
) -> StackOptions:
    """`saved` is the weight of the packets that stacking these layers saves."""
    estimates = [layer.estimates(own) for layer, own in zip(layers, shapes)]
    block_nodes = np.array([own.prod(1) for own in shapes])
    share = (block_nodes * np.array(node_shares)[:, None]).sum(0) * (1 - ROUNDING)
    stacks_per_part = np.maximum(1 // np.maximum(share, LARGE_SHARE), 1)
    stacks = estimates[-1].blocks
    return StackOptions(
        shapes,
        block_nodes,
        share,
        inbound=np.sum([each.inbound for each in estimates], 0) * (1 - ROUNDING),
        stacks=stacks,
        blocks=np.sum([each.blocks for each in estimates], 0),
        packets=np.sum([each.packets for each in estimates], 0) - saved,
        parts=stacks * np.where(share > LARGE_SHARE, 1 / stacks_per_part, share),
    )


def cheapest_tiling(options: dict[Span, StackOptions], costs: dict[Span, np.ndarray]) -> Tiling:
    """The runs that cover all layers at the least cost, by dynamic programming.

    `costs` has the cost of each way to tile a run, for runs in the order of `options`.
    """
    least_costs = {0: 0.0}  # both are by the number of layers covered
    choices: dict[int, list[tuple[StackOptions, int]]] = {0: []}
    for (first, stop), cost in costs.items():
        way = int((cost <= cost.min() + ROUNDING * abs(cost.min())).argmax())
        total = least_costs[first] + cost[way]
        if stop not in least_costs or total < least_costs[stop]:
            least_costs[stop] = total
            choices[stop] = [*choices[first], (options[first, stop], way)]
    chosen = choices[max(choices)]
    return Tiling(
        runs=[[tuple(shapes[way].tolist()) for shapes in run.shapes] for run, way in chosen],
        blocks=sum(run.blocks[way] for run, way in chosen),
        packets=sum(run.packets[way] for run, way in chosen),
        parts=sum(run.parts[way] for run, way in chosen),
        full_parts=sum(run.stacks[way] * run.share[way] for run, way in chosen),
    )


def stack_ids(tiling: Tiling, populations: list[Population], num_nodes: int) -> np.ndarray:
    """Each node's stack, with no gaps. A run has one stack for each block of its last layer."""
    ids = np.arange(num_nodes)
    remaining = iter(populations)
    for shapes in tiling.runs:
        members = [next(remaining) for _ in shapes]
        grid = [-(-length // side) for length, side in zip(members[-1].shape, shapes[-1])]
        for (start, stop, whole), shape in zip(members, shapes):
            ids[start:stop] = members[-1].start + tile_ids(whole, shape, grid)
    return without_gaps(ids)[1]
