"""One batch of annealing: every node proposes a move from the same state, then each move gets a second look.

A move is two *events*, leaving its origin and entering its target, as in the paper's refinement.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels import schedule
from torchhgp.kernels.cuda.cells import (
    Cells,
    Pins,
    State,
    add_pins,
    cell,
    own_columns,
    pin_at,
    pins_of,
    shift,
)
from torchhgp.kernels.cuda.launch import inlined, kernel
from torchhgp.kernels.cuda.primitives import (
    SCALE_BITS,
    any_of,
    below,
    lanes_from,
    largest,
    mix,
    own_rows,
    row_max,
    row_sum,
    span,
)
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import Penalties

FACTOR_BITS, SPARE_TRIES = tl.constexpr(schedule.FACTOR_BITS), tl.constexpr(schedule.SPARE_TRIES)
FALLBACK_ODDS = tl.constexpr(schedule.FALLBACK_ODDS)
TRY_LANES = tl.constexpr(1 << (schedule.MOST_LOOKS + schedule.SPARE_TRIES - 1).bit_length())


class Move(NamedTuple):
    """Inside a kernel."""

    origin: tl.tensor
    target: tl.tensor
    margin: tl.tensor  # gain + noise
    removed: tl.tensor  # the loads that it takes from its origin
    added: tl.tensor  # and those that it adds to its target


class Proposals(NamedTuple):
    """One for each slot. Where there is none, the node is -1 and the amounts are 0."""

    nodes: Tensor  # [slots]
    margins: Tensor  # [slots]
    ends: Tensor  # [slots, 2]: the part of each event
    amounts: Tensor  # [columns, slots, 2]: the loads that each event takes away or adds


@kernel
def propose(
    count: tl.int64,
    level: Level,
    cells: Cells,
    stride: tl.int64,
    state: State,
    penalties: Penalties,
    columns: tl.int64,
    slack: tl.int64,
    proposals: Proposals,
    nodes: tl.int64,
    parts: tl.int64,
    temperature: tl.int64,
    seed: tl.int64,
    batch: tl.int64,
    batches: tl.int64,
    looks: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """A slot is `batches` nodes in a row, and each batch takes one of them. `proposals` starts with none."""
    slot, live = own_rows(count, ROWS)
    node = slot * batches + ((batch + mix(seed + 1, slot >> 4)) & (batches - 1))
    live &= node < nodes
    bits, origin = mix(seed, node), tl.load(state.parts + node, live, 0)
    tries = _draw_targets(level, state, penalties, parts, looks, pins_of(level, node, live), origin, bits)
    tries = tl.where(live, tries, 0)
    while (looks > 0) & any_of(tries > 0):
        earliest = row_max(tries)
        target = earliest.to(tl.int32)
        live = (earliest > 0) & (tl.load(penalties.groups + target) == tl.load(penalties.groups + origin))
        if any_of(live):
            gain, removed, added = _weigh(level, cells, stride, columns, node, origin, target, live, LANES)
            margin = gain + ((temperature * tl.load(state.logarithms + (bits & 1023))) >> FACTOR_BITS)
            column, used = own_columns(columns, live)
            rest = tl.load(state.loads + origin * columns + column, used, 0) - removed
            load = tl.load(state.loads + target * columns + column, used, 0)
            move = Move(origin, target, margin, removed, added)
            live = _worthwhile(state, penalties, columns, slack, move, live, rest, load, 0)
            _record(proposals, count, columns, slot, node, move, live)
        tries, looks = tl.where((tries == earliest) | live, 0, tries), looks - 1


@inlined
def _record(
    proposals: Proposals,
    count: tl.tensor,
    columns: tl.tensor,
    slot: tl.tensor,
    node: tl.tensor,
    move: Move,
    live: tl.tensor,
) -> None:
    column, used = own_columns(columns, live)
    tl.store(proposals.nodes + slot, node, live)
    tl.store(proposals.margins + slot, move.margin, live)
    tl.store(proposals.ends + 2 * slot, move.origin, live)
    tl.store(proposals.ends + 2 * slot + 1, move.target, live)
    amounts = proposals.amounts + 2 * count * column + 2 * slot
    tl.store(amounts, move.removed, used)
    tl.store(amounts + 1, move.added, used)


@inlined
def _draw_targets(
    level: Level,
    state: State,
    penalties: Penalties,
    parts: tl.tensor,
    looks: tl.tensor,
    pins: Pins,
    origin: tl.tensor,
    bits: tl.tensor,
) -> tl.tensor:
    """A lane makes each try. It holds 0, or another part under bits that are higher for earlier tries."""
    attempt, degree = tl.arange(0, TRY_LANES)[None, :].to(tl.int64), pins.degree
    draw = mix(bits, attempt)
    pick = below(draw, degree)
    bundle, _, drawn = pin_at(level, pins, pick)
    start, stop = span(level.destinations.offsets, bundle, drawn)
    first_source, last_source = span(level.sources.offsets, bundle, pick < pins.split)
    at = start + below(draw >> 31, stop - start + (last_source - first_source))
    other = tl.load(level.destinations.ids + at, at < stop, 0)
    other = tl.load(level.sources.ids + (first_source + at - stop), drawn & (at >= stop), other)
    part = tl.load(state.parts + other, drawn & (attempt < looks + SPARE_TRIES), origin)
    over = tl.load(state.over + origin) != 0
    if any_of(over):
        fallback = tl.load(penalties.fallbacks + origin)
        fallback = tl.where(fallback != origin, fallback, below(bits >> 32, parts).to(tl.int32))
        falls_back = over & ((degree == 0) | ((bits >> 10) % FALLBACK_ODDS == 0))
        part = tl.where(falls_back, tl.where(attempt == 0, fallback, origin), part)
    return tl.where(part != origin, ((TRY_LANES - attempt) << 32) + part, 0)


@inlined
def _weigh(
    level: Level,
    cells: Cells,
    stride: tl.tensor,
    columns: tl.tensor,
    node: tl.tensor,
    origin: tl.tensor,
    target: tl.tensor,
    live: tl.tensor,
    LANES: tl.constexpr,
) -> tuple:
    """A move's gain, the loads that it takes from its origin, and those that it adds to its target."""
    column, used = own_columns(columns, live)
    pins = pins_of(level, node, live)
    saving, removed = node * 0, tl.load(level.sums + node * columns + column, used, 0)
    loss, added = saving, removed
    for step in range(0, largest(pins.degree), LANES):
        bundle, pin, inside = pin_at(level, pins, lanes_from(step, LANES))
        left, joined = (
            cell(cells, stride, origin, bundle, inside) - pin,
            cell(cells, stride, target, bundle, inside),
        )
        saving, removed = add_pins(level, columns, bundle, pin, left, inside, saving, removed)
        loss, added = add_pins(level, columns, bundle, pin, joined, inside, loss, added)
    return saving - loss, removed, added


@inlined
def _worthwhile(
    state: State,
    penalties: Penalties,
    columns: tl.tensor,
    slack: tl.tensor,
    move: Move,
    live: tl.tensor,
    rest: tl.tensor,
    load: tl.tensor,
    left: tl.tensor,
) -> tl.tensor:
    """Which moves keep the ceilings, and have margin + the price of overload removed − that added above 0.

    The origin keeps the load `rest`. The target has `load`, less what has `left` it, which ceilings ignore.
    """
    column, used = own_columns(columns, live)
    limit, prices = tl.load(state.limits + column, column < columns, 0), penalties.prices + column
    relief = _overload_price(tl.load(prices + move.origin * columns, used, 0), limit, rest, move.removed)
    burden = _overload_price(tl.load(prices + move.target * columns, used, 0), limit, load - left, move.added)
    too_much = (move.added > 0) & (load + move.added > limit + ((limit * slack) >> FACTOR_BITS))
    return live & (row_max(too_much.to(tl.int32)) == 0) & (move.margin + row_sum(relief - burden) > 0)


@inlined
def _overload_price(price: tl.tensor, limit: tl.tensor, load: tl.tensor, added: tl.tensor) -> tl.tensor:
    """What it costs to add to a load."""
    return (price * tl.minimum(added, tl.maximum(load + added - limit, 0))) >> SCALE_BITS


def running_totals(state: State, proposals: Proposals) -> Tensor:
    """What earlier events took from each event's part, and its load with what they added.

    The shape is [2, columns, events]. One flat scan: along one axis of several it would be slow on a GPU.
    """
    ends = proposals.ends.flatten()
    keys, order = ends.sort(stable=True)
    amounts, entering = proposals.amounts.flatten(1)[:, order], order & 1
    amounts = torch.stack([amounts * (1 - entering), amounts * entering])
    before = amounts.flatten().cumsum(0).view_as(amounts) - amounts
    totals = torch.empty_like(before).index_copy_(
        2, order, before - before[..., torch.searchsorted(keys, keys)]
    )
    totals[1] += state.loads.T[:, ends]
    return totals


@kernel
def make_moves(
    count: tl.int64,
    level: Level,
    cells: Cells,
    stride: tl.int64,
    state: State,
    penalties: Penalties,
    columns: tl.int64,
    slack: tl.int64,
    proposals: Proposals,
    totals: tl.tensor,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """A warp takes an event. It judges the move as if all before it were made, and then makes its half."""
    event, live = own_rows(count, ROWS)
    slot, entering = event >> 1, event & 1
    node = tl.load(proposals.nodes + slot, live, -1)
    live = node >= 0
    if any_of(live):
        ends = proposals.ends + 2 * slot
        origin, target = tl.load(ends, live, 0), tl.load(ends + 1, live, 0)
        column, used = own_columns(columns, live)
        at = count * column + 2 * slot
        amounts, gone, loads = proposals.amounts + at, totals + at, totals + count * columns + at
        removed, added = tl.load(amounts, used, 0), tl.load(amounts + 1, used, 0)
        rest = tl.load(loads, used, 0) - tl.load(gone, used, 0) - removed
        load, left = tl.load(loads + 1, used, 0), tl.load(gone + 1, used, 0)
        move = Move(origin, target, tl.load(proposals.margins + slot, live, 0), removed, added)
        live = _worthwhile(state, penalties, columns, slack, move, live, rest, load, left)
        part = tl.where(entering != 0, target, origin)
        shift(level, cells, stride, state, columns, node, part, 2 * entering - 1, live, LANES)
        tl.store(state.parts + node, target, live & (entering != 0))
