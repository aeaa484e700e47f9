"""The ways to tile a few layers in a row, and the cheapest plan for a whole network.

Large blocks have the least halo. But where the blocks of successive layers cover the same area and fit one
part together, a *stack*, each neuron of the earlier ones sends one packet less.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Population
from torchhgp.scoring.assignments import without_gaps
from torchhgp.search.blocks.estimates import Layer
from torchhgp.search.blocks.shapes import Shape, tiling

DEEPEST = 4  # layers in a stack
STRETCH = 1.15  # a side may be this much longer than its stride asks, if that saves a thin last row of blocks


class Tilings(NamedTuple):
    """Ways to tile some successive layers. Each array has an entry for each way."""

    shapes: list[np.ndarray]  # for each layer, [ways, axes]
    packets: np.ndarray
    blocks: np.ndarray
    share: np.ndarray  # of a part, that one block of each layer takes together
    inbound: np.ndarray
    stacks: np.ndarray
    nodes: list[np.ndarray]  # for each layer, in a block

    parts: np.ndarray  # that they fill


def tilings(layers: list[Layer], shapes: list[np.ndarray], node_shares: list[float], saved: float) -> Tilings:
    """`saved` is the weight that stays within the stacks."""
    each = [layer.estimates(shape) for layer, shape in zip(layers, shapes)]
    share = np.sum([one.nodes * share for one, share in zip(each, node_shares)], 0) * (1 - 1e-9)
    # Small stacks share parts with others, and a large one leaves the rest of its part unused.
    taken = np.where(share > 1 / 3, 1 / np.maximum(1 // np.maximum(share, 1 / 3), 1), share)
    return Tilings(
        shapes,
        np.sum([one.received for one in each], 0) - saved,
        np.sum([one.blocks for one in each], 0),
        share,
        np.sum([one.inbound for one in each], 0) * (1 - 1e-9),
        each[-1].blocks,
        [one.nodes for one in each],
        each[-1].blocks * taken,
    )


def single_shapes(layer: Layer) -> np.ndarray:
    """In the order that settles ties: with whole channels, and as square as they can be."""
    shapes = layer.all_shapes()
    return shapes[np.lexsort((np.arange(len(shapes)), shapes[:, 1:].sum(1), -shapes[:, :1].sum(1)))]


def stacked_shapes(layers: list[Layer], last: np.ndarray) -> list[np.ndarray] | None:
    """All channels of areas that match the `last` layer's shapes. None if the layers cannot be stacked."""
    whole = layers[-1].whole
    group = layers[-1].groups.flat[0]
    if len(whole) < 2 or any(
        len(each.whole) != len(whole) or (each.groups != group).any() for each in layers
    ):
        return None
    areas, lengths, found = last[last[:, 0] == whole[0], 1:], np.array(whole[1:]), []
    for layer in layers:
        own = np.array(layer.whole[1:])
        strides = np.where(own >= lengths, np.rint(own / lengths), 1 / np.rint(np.maximum(lengths / own, 1)))
        sides, even = np.ceil(areas * strides).astype(np.int64), -(-own // -(-lengths // areas))
        sides = np.where((sides < even) & (even <= STRETCH * sides), even, sides).clip(max=own)
        found.append(np.column_stack([np.full(len(sides), layer.whole[0]), sides]))
    return found


def cheapest_plan(
    ways: dict[tuple[int, int], Tilings], costs: dict[tuple[int, int], np.ndarray]
) -> list[tuple[Tilings, int]]:
    """Stacks that cover all layers. A key is a first layer and the one after the last, in rising order."""
    best: dict[int, tuple[float, list[tuple[Tilings, int]]]] = {0: (0.0, [])}
    for (first, stop), each in costs.items():
        way = int((each <= each.min() + 1e-9 * abs(each.min())).argmax())
        total = best[first][0] + each[way]
        if stop not in best or total < best[stop][0]:
            best[stop] = total, [*best[first][1], (ways[first, stop], way)]
    return best[max(best)][1]


def shapes_of(plan: list[tuple[Tilings, int]]) -> list[Shape]:
    return [tuple(shapes[way].tolist()) for each, way in plan for shapes in each.shapes]


def stack_ids(plan: list[tuple[Tilings, int]], layers: list[Population], num_nodes: int) -> np.ndarray:
    """Each node's stack, with no gaps. Rows of blocks beyond those of a stack's last layer join its last."""
    ids, remaining = np.arange(num_nodes), iter(layers)
    for each, way in plan:
        members = [next(remaining) for _ in each.shapes]
        grid = (-(-np.array(members[-1].shape, np.int64) // each.shapes[-1][way])).tolist()
        for (start, stop, whole), shapes in zip(members, each.shapes):
            ids[start:stop] = members[-1].start + tiling(whole, shapes[way].tolist(), grid)
    return without_gaps(ids)[1]
