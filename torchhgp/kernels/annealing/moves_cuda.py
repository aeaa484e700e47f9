"""The second look of a batch of annealing: each move is judged as if all earlier ones were made, and made.

A move is two *events*, leaving its origin and entering its target, as in the paper's refinement. What
earlier moves take from a part and add to it is a prefix sum. It needs no sort and no launch of its own: a
proposal adds its loads to the totals of its block of slots, of its block of such blocks, and so on. The
second look reads the earlier slots of its own block, and then the earlier blocks in each of these *tiers*.
"""

from typing import NamedTuple

import triton.language as tl
from torch import Tensor

from torchhgp.kernels import schedule
from torchhgp.kernels.annealing.cells_cuda import Cells, State, in_column, own_columns, shift
from torchhgp.kernels.common.primitives_cuda import SCALE_BITS, any_of, lanes_from, largest, own_rows, row_sum
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import Penalties

FACTOR_BITS = tl.constexpr(schedule.FACTOR_BITS)
FORBIDDEN = tl.constexpr(-(2**59))  # outweighs any margin, and one in each column still fits 64 bits


class Move(NamedTuple):
    """Inside a kernel. The last four have a lane for each column."""

    origin: tl.tensor
    target: tl.tensor
    margin: tl.tensor  # gain + noise
    removed: tl.tensor  # the loads that it takes from its origin
    added: tl.tensor  # and those that it adds to its target
    rest: tl.tensor  # what its origin would keep if no other node moved
    load: tl.tensor  # of its target before the batch


class Proposals(NamedTuple):
    """One for each slot, kept from batch to batch. Where there is none, the origin is -1."""

    nodes: Tensor
    origins: Tensor
    targets: Tensor
    margins: Tensor
    amounts: Tensor  # [slots, columns, 4]: the last four fields of a `Move`
    totals: Tensor  # [the blocks of all tiers, parts, columns, 2]: the loads removed, and those added


class Tiers(NamedTuple):
    """Inside a kernel: the shape of `Proposals.totals`."""

    slots: tl.tensor
    parts: tl.tensor
    columns: tl.tensor
    low_bits: tl.tensor  # a block of the lowest tier has 2^low_bits slots
    bits: tl.tensor  # and a block of any other has 2^bits blocks


def no_proposals(state: State, slots: int) -> tuple[Proposals, int]:
    """Also the `low_bits` of their tiers."""
    width, low_bits = 2 * state.loads.numel(), sizes.TIER_BITS
    while (slots >> low_bits) * width > sizes.TIER_TOTALS:
        low_bits += 1
    tiers = range(low_bits, (slots - 1).bit_length(), sizes.TIER_BITS)
    blocks = sum(((slots - 1) >> bits) + 1 for bits in tiers)
    ids, numbers = state.parts, state.costs
    proposals = Proposals(
        ids.new_empty(slots),
        ids.new_full((slots,), -1),
        ids.new_empty(slots),
        numbers.new_empty(slots),
        numbers.new_empty((slots, len(state.limits), 4)),
        numbers.new_zeros(blocks * width),
    )
    return proposals, low_bits


@inlined
def record(
    proposals: Proposals, tiers: Tiers, slot: tl.tensor, node: tl.tensor, move: Move, live: tl.tensor
) -> None:
    column, used = own_columns(tiers.columns, live)
    tl.store(proposals.nodes + slot, node, live)
    tl.store(proposals.origins + slot, move.origin, live)
    tl.store(proposals.targets + slot, move.target, live)
    tl.store(proposals.margins + slot, move.margin, live)
    amounts = proposals.amounts + 4 * (slot * tiers.columns + column)
    tl.store(amounts, move.removed, used)
    tl.store(amounts + 1, move.added, used)
    tl.store(amounts + 2, move.rest, used)
    tl.store(amounts + 3, move.load, used)
    _add_to_tiers(proposals, tiers, slot, move.origin, move.target, move.removed, move.added, live)


@inlined
def withdraw(proposals: Proposals, tiers: Tiers, slot: tl.tensor, live: tl.tensor) -> None:
    """Take back the last batch's proposal. That costs less than clearing all totals."""
    origin = tl.load(proposals.origins + slot, live, -1)
    live = origin >= 0
    if any_of(live):
        column, used = own_columns(tiers.columns, live)
        amounts = proposals.amounts + 4 * (slot * tiers.columns + column)
        target = tl.load(proposals.targets + slot, live, 0)
        removed, added = tl.load(amounts, used, 0), tl.load(amounts + 1, used, 0)
        _add_to_tiers(proposals, tiers, slot, origin, target, -removed, -added, live)
    tl.debug_barrier()  # several threads have read what one now overwrites
    tl.store(proposals.origins + slot, -1, live)
    tl.debug_barrier()  # and `record` may leave its stores to another


@inlined
def _add_to_tiers(
    proposals: Proposals,
    tiers: Tiers,
    slot: tl.tensor,
    origin: tl.tensor,
    target: tl.tensor,
    removed: tl.tensor,
    added: tl.tensor,
    live: tl.tensor,
) -> None:
    column, used = own_columns(tiers.columns, live)
    block, last, first = slot >> tiers.low_bits, (tiers.slots - 1) >> tiers.low_bits, tiers.slots * 0
    while last > 0:
        totals, width = proposals.totals + 2 * column, 2 * tiers.columns
        row = (first + block) * tiers.parts
        tl.atomic_add(totals + (row + origin) * width, removed, used, sem="relaxed")
        tl.atomic_add(totals + (row + target) * width + 1, added, used, sem="relaxed")
        block, last, first = block >> tiers.bits, last >> tiers.bits, first + last + 1


@inlined
def _earlier(
    proposals: Proposals,
    tiers: Tiers,
    slot: tl.tensor,
    move: Move,
    column: tl.tensor,
    LANES: tl.constexpr,
) -> tuple:
    """In one column: how earlier moves change the origin's load, and what enters and leaves the target."""
    change = lanes_from(slot, LANES) * 0
    entered, left = change, change
    block, last, first = slot >> tiers.low_bits, (tiers.slots - 1) >> tiers.low_bits, tiers.slots * 0
    start = block << tiers.low_bits
    for step in range(0, largest(slot - start), LANES):
        other = lanes_from(start + step, LANES)
        origin = tl.load(proposals.origins + other, other < slot, -1)
        target = tl.load(proposals.targets + other, origin >= 0, -1)
        amounts = proposals.amounts + 4 * (other * tiers.columns + column)
        removed, added = tl.load(amounts, origin >= 0, 0), tl.load(amounts + 1, origin >= 0, 0)
        change += tl.where(target == move.origin, added, 0) - tl.where(origin == move.origin, removed, 0)
        entered += tl.where(target == move.target, added, 0)
        left += tl.where(origin == move.target, removed, 0)
    while last > 0:
        start = block >> tiers.bits << tiers.bits
        for step in range(0, largest(block - start), LANES):
            other = lanes_from(start + step, LANES)
            inside, row = other < block, (first + other) * tiers.parts
            at_origin = proposals.totals + 2 * ((row + move.origin) * tiers.columns + column)
            at_target = proposals.totals + 2 * ((row + move.target) * tiers.columns + column)
            change += tl.load(at_origin + 1, inside, 0) - tl.load(at_origin, inside, 0)
            entered, left = entered + tl.load(at_target + 1, inside, 0), left + tl.load(at_target, inside, 0)
        block, last, first = block >> tiers.bits, last >> tiers.bits, first + last + 1
    return row_sum(change), row_sum(entered), row_sum(left)


@inlined
def worthwhile(
    state: State,
    penalties: Penalties,
    columns: tl.tensor,
    slack: tl.tensor,
    move: Move,
    live: tl.tensor,
    change: tl.tensor,
    entered: tl.tensor,
    left: tl.tensor,
) -> tl.tensor:
    """Which moves keep the ceilings, and have margin + the price of overload removed − that added above 0.

    The last three are `_earlier`'s. Ceilings ignore what has left the target.
    """
    column, used = own_columns(columns, live)
    limit, prices = tl.load(state.limits + column, column < columns, 0), penalties.prices + column
    rest, load = move.rest + change, move.load + entered
    relief = _overload_price(tl.load(prices + move.origin * columns, used, 0), limit, rest, move.removed)
    burden = _overload_price(tl.load(prices + move.target * columns, used, 0), limit, load - left, move.added)
    too_much = (move.added > 0) & (load + move.added > limit + ((limit * slack) >> FACTOR_BITS))
    return live & (move.margin + row_sum(tl.where(too_much, FORBIDDEN, relief - burden)) > 0)


@inlined
def _overload_price(price: tl.tensor, limit: tl.tensor, load: tl.tensor, added: tl.tensor) -> tl.tensor:
    """What it costs to add to a load."""
    return (price * tl.minimum(added, tl.maximum(load + added - limit, 0))) >> SCALE_BITS


@kernel
def make_moves(
    count: tl.int64,
    level: Level,
    cells: Cells,
    stride: tl.int64,
    state: State,
    penalties: Penalties,
    columns: tl.int64,
    proposals: Proposals,
    parts: tl.int64,
    low_bits: tl.int64,
    tier_bits: tl.int64,
    slack: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """A warp takes an event. It judges the whole move, and then makes its half."""
    event, live = own_rows(count, ROWS)
    slot, entering = event >> 1, event & 1
    origin = tl.load(proposals.origins + slot, live, -1)
    live = origin >= 0
    if any_of(live):
        move = _recorded(proposals, columns, slot, origin, live)
        tiers, change = Tiers(count >> 1, parts, columns, low_bits, tier_bits), move.load * 0
        entered, left = change, change
        for column in range(columns):
            sums = _earlier(proposals, tiers, tl.where(live, slot, 0), move, column, LANES)
            change, entered = in_column(change, column, sums[0]), in_column(entered, column, sums[1])
            left = in_column(left, column, sums[2])
        live = worthwhile(state, penalties, columns, slack, move, live, change, entered, left)
        node, part = tl.load(proposals.nodes + slot, live, 0), tl.where(entering != 0, move.target, origin)
        part = tl.where(live, part, 0)
        shift(level, cells, stride, state, columns, node.to(tl.int64), part, 2 * entering - 1, live, LANES)
        tl.store(state.parts + node, move.target, live & (entering != 0))


@inlined
def _recorded(
    proposals: Proposals, columns: tl.tensor, slot: tl.tensor, origin: tl.tensor, live: tl.tensor
) -> Move:
    column, used = own_columns(columns, live)
    amounts = proposals.amounts + 4 * (slot * columns + column)
    return Move(
        origin,
        tl.load(proposals.targets + slot, live, 0),
        tl.load(proposals.margins + slot, live, 0),
        tl.load(amounts, used, 0),
        tl.load(amounts + 1, used, 0),
        tl.load(amounts + 2, used, 0),
        tl.load(amounts + 3, used, 0),
    )
