"""The second look of a batch of annealing: judging each move as if all earlier ones were made, and making it.

A move is two *events*, leaving its origin and entering its target, as in the paper's refinement. What
earlier moves take from a part and add to it is a prefix sum. It needs no sort and no launch of its own: a
proposal adds its loads to the totals of its block of slots, of its block of such blocks, and so on. The
second look reads the earlier slots of its own block, and then the earlier blocks in each of these *tiers*.
"""

from typing import NamedTuple

import triton.language as tl
from torch import Tensor

from torchhgp.kernels import schedule
from torchhgp.kernels.annealing.cells_cuda import DeviceCells, DeviceState, add_to_column, own_columns, shift
from torchhgp.kernels.common.primitives_cuda import SCALE_BITS, any_of, lanes_from, largest, own_rows, row_sum
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import Penalties

FACTOR_BITS = tl.constexpr(schedule.FACTOR_BITS)
FORBIDDEN = tl.constexpr(-(2**59))  # outweighs any margin, and one in each column still fits 64 bits

# The fields of `Proposals.amounts`. `Proposals.totals` has the first two.
REMOVED, ADDED, REST, LOAD, AMOUNTS = map(tl.constexpr, range(5))


class ProposedMove(NamedTuple):
    """A move as a kernel holds it. The last four fields have a lane for each column."""

    origin: tl.tensor
    target: tl.tensor
    margin: tl.tensor  # gain + noise
    removed: tl.tensor  # the loads that it takes from its origin
    added: tl.tensor  # and those that it adds to its target
    rest: tl.tensor  # what its origin would keep if no other node moved
    load: tl.tensor  # the loads of its target before the batch


class Proposals(NamedTuple):
    """The move that each slot proposes, kept from batch to batch. A slot with none has the origin -1."""

    nodes: Tensor
    origins: Tensor
    targets: Tensor
    margins: Tensor
    amounts: Tensor  # [slots, columns, AMOUNTS]: the last four fields of a `ProposedMove`
    totals: Tensor  # [the blocks of all tiers, parts, columns, 2]: the loads removed, and those added


class Tiers(NamedTuple):
    """The shape of `Proposals.totals`. Used inside kernels."""

    slots: tl.tensor
    parts: tl.tensor
    columns: tl.tensor
    low_bits: tl.tensor  # a block of the lowest tier has 2^low_bits slots
    bits: tl.tensor  # and a block of any other has 2^bits blocks


def empty_proposals(state: DeviceState, slots: int) -> tuple[Proposals, int]:
    """Slots that propose nothing, and the `low_bits` of their tiers."""
    width = 2 * state.loads.numel()
    low_bits = sizes.TIER_BITS
    while (slots >> low_bits) * width > sizes.TIER_TOTALS:
        low_bits += 1
    tiers = range(low_bits, (slots - 1).bit_length(), sizes.TIER_BITS)
    blocks = sum(((slots - 1) >> bits) + 1 for bits in tiers)
    proposals = Proposals(
        nodes=state.parts.new_empty(slots),
        origins=state.parts.new_full((slots,), -1),
        targets=state.parts.new_empty(slots),
        margins=state.costs.new_empty(slots),
        amounts=state.costs.new_empty((slots, len(state.limits), AMOUNTS.value)),
        totals=state.costs.new_zeros(blocks * width),
    )
    return proposals, low_bits


@inlined
def record(
    proposals: Proposals, tiers: Tiers, slot: tl.tensor, node: tl.tensor, move: ProposedMove, live: tl.tensor
) -> None:
    """Store a slot's proposal, and add its loads to the totals."""
    column, used = own_columns(tiers.columns, live)
    tl.store(proposals.nodes + slot, node, live)
    tl.store(proposals.origins + slot, move.origin, live)
    tl.store(proposals.targets + slot, move.target, live)
    tl.store(proposals.margins + slot, move.margin, live)
    amounts = proposals.amounts + AMOUNTS * (slot * tiers.columns + column)
    tl.store(amounts + REMOVED, move.removed, used)
    tl.store(amounts + ADDED, move.added, used)
    tl.store(amounts + REST, move.rest, used)
    tl.store(amounts + LOAD, move.load, used)
    _add_to_tiers(proposals, tiers, slot, move.origin, move.target, move.removed, move.added, live)


@inlined
def withdraw(proposals: Proposals, tiers: Tiers, slot: tl.tensor, live: tl.tensor) -> None:
    """Take the last batch's proposal out of the totals. That costs less than clearing all of them."""
    origin = tl.load(proposals.origins + slot, live, -1)
    live = origin >= 0
    if any_of(live):
        column, used = own_columns(tiers.columns, live)
        amounts = proposals.amounts + AMOUNTS * (slot * tiers.columns + column)
        target = tl.load(proposals.targets + slot, live, 0)
        removed = tl.load(amounts + REMOVED, used, 0)
        added = tl.load(amounts + ADDED, used, 0)
        _add_to_tiers(proposals, tiers, slot, origin, target, -removed, -added, live)
    tl.debug_barrier()  # several threads read the origin, and one overwrites it
    tl.store(proposals.origins + slot, -1, live)
    tl.debug_barrier()  # another thread may store the origin in `record`


@inlined
def _lowest_tier(tiers: Tiers, slot: tl.tensor) -> tuple:
    """In the lowest tier: the block that holds the slot, the last block, and the blocks in tiers below."""
    return slot >> tiers.low_bits, (tiers.slots - 1) >> tiers.low_bits, tiers.slots * 0


@inlined
def _next_tier(tiers: Tiers, block: tl.tensor, last_block: tl.tensor, blocks_below: tl.tensor) -> tuple:
    """The same three numbers one tier up."""
    return block >> tiers.bits, last_block >> tiers.bits, blocks_below + last_block + 1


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
    """Add a move's loads to the totals of the block that holds its slot, in every tier."""
    column, used = own_columns(tiers.columns, live)
    block, last_block, blocks_below = _lowest_tier(tiers, slot)
    while last_block > 0:
        totals = proposals.totals + 2 * column
        width = 2 * tiers.columns
        row = (blocks_below + block) * tiers.parts
        tl.atomic_add(totals + (row + origin) * width + REMOVED, removed, used, sem="relaxed")
        tl.atomic_add(totals + (row + target) * width + ADDED, added, used, sem="relaxed")
        block, last_block, blocks_below = _next_tier(tiers, block, last_block, blocks_below)


@inlined
def _earlier_moves(
    proposals: Proposals,
    tiers: Tiers,
    slot: tl.tensor,
    move: ProposedMove,
    column: tl.tensor,
    LANES: tl.constexpr,
) -> tuple:
    """In one column: how earlier moves change the origin's load, and what enters and leaves the target."""
    change = lanes_from(slot, LANES) * 0
    entered, left = change, change
    block, last_block, blocks_below = _lowest_tier(tiers, slot)
    start = block << tiers.low_bits
    for step in range(0, largest(slot - start), LANES):
        other = lanes_from(start + step, LANES)
        origin = tl.load(proposals.origins + other, other < slot, -1)
        target = tl.load(proposals.targets + other, origin >= 0, -1)
        amounts = proposals.amounts + AMOUNTS * (other * tiers.columns + column)
        removed = tl.load(amounts + REMOVED, origin >= 0, 0)
        added = tl.load(amounts + ADDED, origin >= 0, 0)
        change += tl.where(target == move.origin, added, 0) - tl.where(origin == move.origin, removed, 0)
        entered += tl.where(target == move.target, added, 0)
        left += tl.where(origin == move.target, removed, 0)
    while last_block > 0:
        start = block >> tiers.bits << tiers.bits
        for step in range(0, largest(block - start), LANES):
            other = lanes_from(start + step, LANES)
            inside = other < block
            row = (blocks_below + other) * tiers.parts
            at_origin = proposals.totals + 2 * ((row + move.origin) * tiers.columns + column)
            at_target = proposals.totals + 2 * ((row + move.target) * tiers.columns + column)
            change += tl.load(at_origin + ADDED, inside, 0) - tl.load(at_origin + REMOVED, inside, 0)
            entered += tl.load(at_target + ADDED, inside, 0)
            left += tl.load(at_target + REMOVED, inside, 0)
        block, last_block, blocks_below = _next_tier(tiers, block, last_block, blocks_below)
    return row_sum(change), row_sum(entered), row_sum(left)


@inlined
def passes_look(
    state: DeviceState,
    penalties: Penalties,
    columns: tl.tensor,
    slack: tl.tensor,
    move: ProposedMove,
    live: tl.tensor,
    change: tl.tensor,
    entered: tl.tensor,
    left: tl.tensor,
) -> tl.tensor:
    """Which moves keep the ceilings, and have margin + the price of overload removed − that added above 0.

    The last three arguments come from `_earlier_moves`, and are 0 at the first look. Ceilings ignore `left`.
    """
    column, used = own_columns(columns, live)
    limit = tl.load(state.limits + column, column < columns, 0)
    prices = penalties.prices + column
    rest = move.rest + change
    load = move.load + entered
    relief = _overload_price(tl.load(prices + move.origin * columns, used, 0), limit, rest, move.removed)
    burden = _overload_price(tl.load(prices + move.target * columns, used, 0), limit, load - left, move.added)
    ceiling = limit + ((limit * slack) >> FACTOR_BITS)
    too_much = (move.added > 0) & (load + move.added > ceiling)
    return live & (move.margin + row_sum(tl.where(too_much, FORBIDDEN, relief - burden)) > 0)


@inlined
def _overload_price(price: tl.tensor, limit: tl.tensor, load: tl.tensor, added: tl.tensor) -> tl.tensor:
    """The price of the overload that `added` causes on top of `load`."""
    return (price * tl.minimum(added, tl.maximum(load + added - limit, 0))) >> SCALE_BITS


@kernel
def make_moves(
    count: tl.int64,
    level: Level,
    cells: DeviceCells,
    stride: tl.int64,
    state: DeviceState,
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
    """Make the proposed moves that pass. A warp takes an event, judges its whole move, and makes its half."""
    event, live = own_rows(count, ROWS)
    slot, entering = event >> 1, event & 1
    origin = tl.load(proposals.origins + slot, live, -1)
    live = origin >= 0
    if any_of(live):
        move = _recorded(proposals, columns, slot, origin, live)
        tiers = Tiers(count >> 1, parts, columns, low_bits, tier_bits)
        change = move.load * 0
        entered, left = change, change
        for column in range(columns):
            sums = _earlier_moves(proposals, tiers, tl.where(live, slot, 0), move, column, LANES)
            change = add_to_column(change, column, sums[0])
            entered = add_to_column(entered, column, sums[1])
            left = add_to_column(left, column, sums[2])
        live = passes_look(state, penalties, columns, slack, move, live, change, entered, left)
        node = tl.load(proposals.nodes + slot, live, 0)
        part = tl.where(entering != 0, move.target, origin)
        part = tl.where(live, part, 0)
        sign = 2 * entering - 1
        shift(level, cells, stride, state, columns, node.to(tl.int64), part, sign, live, LANES)
        tl.store(state.parts + node, move.target, live & (entering != 0))


@inlined
def _recorded(
    proposals: Proposals, columns: tl.tensor, slot: tl.tensor, origin: tl.tensor, live: tl.tensor
) -> ProposedMove:
    """The move that `record` stored for a slot."""
    column, used = own_columns(columns, live)
    amounts = proposals.amounts + AMOUNTS * (slot * columns + column)
    return ProposedMove(
        origin,
        tl.load(proposals.targets + slot, live, 0),
        tl.load(proposals.margins + slot, live, 0),
        tl.load(amounts + REMOVED, used, 0),
        tl.load(amounts + ADDED, used, 0),
        tl.load(amounts + REST, used, 0),
        tl.load(amounts + LOAD, used, 0),
    )
