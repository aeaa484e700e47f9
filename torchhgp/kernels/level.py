"""One level of the hierarchy: the integer form of a hypergraph that the search works on.

A *bundle* stands for edges that have the same destinations. Its weight is the sum of theirs, and its
*multiplicity* is their number. Each of its sources has a *share*: the weight of the edges that start there.
An edge with several sources puts its weight on a further bundle, in which all its pins are destinations.

In a part, a bundle costs its whole weight if a destination is there, and otherwise the shares of the
sources that are there. Shares never add up to more than the weight. Connectivity is Σ costs − Σ weights.

A part's *loads* are its use of each limit, one column a limit. Each is the sum of three things:

- its nodes' `sums`: size, synapses, and whatever else no other node can have in common with them;
- for `INBOUND`, the multiplicity of each bundle with a destination in the part;
- the cost of each *tally*: a bundle whose weight and shares count edges, and go to the column
  `measures[bundle]` in place of connectivity. Outbound and incident edges are counted so.
"""

from typing import Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

Array = TypeVar("Array")  # torch tensors, or the NumPy views of them that Numba takes

SIZE, INBOUND = 0, 1  # the columns that every search has
MOST_COLUMNS = 8  # the kernels unroll their loops over columns, or give each a lane, up to this many

# All weights together stay below ONE_PIN. So one int64, a *cell*, holds what a bundle has in a part:
# its destinations there × ONE_PIN + the shares of its sources there.
WEIGHT_BITS = 34
ONE_PIN = 1 << WEIGHT_BITS
SCALE_BITS = 16  # the fractional bits of ratings and prices


class Rows(NamedTuple, Generic[Array]):
    """Sets of ids in CSR form. Each row is sorted and has no repeats."""

    offsets: Array  # int64 [rows + 1]
    ids: Array  # int32, never negative
    shares: Array  # int64, one for each id in rows of source pins, else empty


class Level(NamedTuple, Generic[Array]):
    """The nodes and bundles of one level, with the pins stored from both sides.

    Every bundle has a destination and a second pin. No node is both its source and its destination.
    """

    destinations: Rows[Array]  # bundle → nodes
    sources: Rows[Array]  # bundle → nodes, with shares
    inbound: Rows[Array]  # node → the bundles that it is a destination of
    outbound: Rows[Array]  # node → the bundles that it is a source of, with shares
    weights: Array  # int64 [bundles]
    multiplicities: Array  # int64 [bundles]; 0 for tallies, and where inbound edges have no limit
    measures: Array  # int64 [bundles]: a tally's column, else 0
    first_tally: int  # tallies come last, so they also end each node's rows
    sums: Array  # int64 [nodes, columns]
    groups: Array  # int64 [nodes]: only nodes of one group may share a part


class Parts(NamedTuple):
    """A level's nodes divided into parts, or into the clusters that are the next level's nodes."""

    ids: Tensor  # int32 [nodes]
    total: int  # ids are below this

    def through(self, coarser: "Parts") -> "Parts":
        """Where each node ends up when these clusters are divided into `coarser`."""
        return Parts(coarser.ids.index_select(0, self.ids), coarser.total)


def node_count(level: Level[Tensor]) -> int:
    return level.groups.shape[0]


def pin_count(level: Level[Tensor]) -> int:
    return level.destinations.ids.shape[0] + level.sources.ids.shape[0]


def total_weight(level: Level[Tensor]) -> int:
    """The weight of the bundles that are no tallies."""
    return int(level.weights[: level.first_tally].sum())


def lengths(rows: Rows[Tensor]) -> Tensor:
    return rows.offsets.diff()


def degrees(level: Level[Tensor]) -> Tensor:
    return lengths(level.inbound) + lengths(level.outbound)


def owners(rows: Rows[Tensor]) -> Tensor:
    """The row of each id."""
    return torch.repeat_interleave(lengths(rows), output_size=len(rows.ids))


def row_sums(rows: Rows[Tensor], values: Tensor) -> Tensor:
    """The sum of `values`, one for each id, in each row."""
    return torch.cat([values.new_zeros(1), values.cumsum(0)]).index_select(0, rows.offsets).diff()


def part_groups(level: Level[Tensor], parts: Parts) -> Tensor:
    """The group of each part's nodes, or 0 for an empty part."""
    return level.groups.new_zeros(parts.total).scatter_(0, parts.ids.long(), level.groups)
