"""The first look of a batch of annealing: every node proposes a move from the same state."""

import triton.language as tl

from torchhgp.kernels import schedule
from torchhgp.kernels.annealing.cells_cuda import (
    DeviceCells,
    DeviceState,
    NodePins,
    add_tallies,
    add_to_column,
    added_by,
    bundles_at,
    cell,
    own_columns,
    pin_at,
    pins_of,
)
from torchhgp.kernels.annealing.moves_cuda import (
    FACTOR_BITS,
    Proposals,
    ProposedMove,
    Tiers,
    passes_look,
    record,
    withdraw,
)
from torchhgp.kernels.common.primitives_cuda import (
    INBOUND,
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
from torchhgp.kernels.launching.launch import inlined, kernel
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import Penalties

SPARE_TRIES = tl.constexpr(schedule.SPARE_TRIES)
FALLBACK_ODDS = tl.constexpr(schedule.FALLBACK_ODDS)
# Each try has a lane, and the sides of a tile are powers of two.
TRY_LANES = tl.constexpr(1 << (schedule.MOST_LOOKS + schedule.SPARE_TRIES - 1).bit_length())


@kernel
def propose(
    count: tl.int64,
    level: Level,
    cells: DeviceCells,
    stride: tl.int64,
    state: DeviceState,
    penalties: Penalties,
    columns: tl.int64,
    proposals: Proposals,
    nodes: tl.int64,
    parts: tl.int64,
    low_bits: tl.int64,
    tier_bits: tl.int64,
    batches: tl.int64,
    looks: tl.int64,
    slack: tl.int64,
    temperature: tl.int64,
    seed: tl.int64,
    batch: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Record, for each slot, the first move of its node in this batch that passes the first look."""
    slot, live = own_rows(count, ROWS)
    tiers = Tiers(count, parts, columns, low_bits, tier_bits)
    withdraw(proposals, tiers, slot, live)
    node = slot * batches + ((batch + mix(seed + 1, slot >> 4)) & (batches - 1))
    live &= node < nodes
    bits = mix(seed, node)
    origin = tl.load(state.parts + node, live, 0)
    pins = pins_of(level, node, live)
    tries = tl.where(live, _draw_targets(level, state, penalties, parts, looks, pins, origin, bits), 0)
    column, used = own_columns(columns, live)
    noise = (temperature * tl.load(state.logarithms + (bits & 1023))) >> FACTOR_BITS
    sums = tl.load(level.sums + node * columns + column, used, 0)
    group = tl.load(penalties.groups + origin)
    at_origin = tl.load(state.loads + origin * columns + column, used, 0)
    earliest = row_max(tries)
    while (looks > 0) & any_of(earliest > 0):
        target = earliest.to(tl.int32)
        live = (earliest > 0) & (tl.load(penalties.groups + target) == group)
        gain, removed, added = _weigh(level, cells, stride, columns, pins, sums, origin, target, live, LANES)
        load = tl.load(state.loads + target * columns + column, used, 0)
        move = ProposedMove(origin, target, gain + noise, removed, added, at_origin - removed, load)
        live = passes_look(state, penalties, columns, slack, move, live, 0, 0, 0)
        if any_of(live):
            record(proposals, tiers, slot, node, move, live)
        tries = tl.where((tries == earliest) | live, 0, tries)  # a node that has proposed drops all its tries
        looks -= 1
        earliest = row_max(tries)


@inlined
def _draw_targets(
    level: Level,
    state: DeviceState,
    penalties: Penalties,
    parts: tl.tensor,
    looks: tl.tensor,
    pins: NodePins,
    origin: tl.tensor,
    bits: tl.tensor,
) -> tl.tensor:
    """The result of each try, in a lane of its own: 0 if it found no other part, else that part.

    The bits above the part's 32 are larger for earlier tries, so a row's maximum is its earliest target.
    """
    attempt = tl.arange(0, TRY_LANES)[None, :].to(tl.int64)
    draw = mix(bits, attempt)
    pick = below(draw, pins.degree)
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
        falls_back = over & ((pins.degree == 0) | ((bits >> 10) % FALLBACK_ODDS == 0))
        part = tl.where(falls_back, tl.where(attempt == 0, fallback, origin), part)
    return tl.where(part != origin, ((TRY_LANES - attempt) << 32) + part, 0)


@inlined
def _weigh(
    level: Level,
    cells: DeviceCells,
    stride: tl.tensor,
    columns: tl.tensor,
    pins: NodePins,
    sums: tl.tensor,
    origin: tl.tensor,
    target: tl.tensor,
    live: tl.tensor,
    LANES: tl.constexpr,
) -> tuple:
    """A move's gain, the loads that it takes from its origin, and those that it adds to its target."""
    removed, added = sums, sums
    gain = lanes_from(pins.degree, LANES) * 0
    edges_removed, edges_added = gain.to(tl.int32), gain.to(tl.int32)
    for step in range(0, largest(tl.where(live, pins.degree, 0)), LANES):
        bundle, pin, inside = pin_at(level, pins, lanes_from(step, LANES))
        bundles = bundles_at(level, bundle, inside)
        saving, fewer = added_by(bundles, pin, cell(cells, stride, origin, bundle, inside) - pin)
        loss, more = added_by(bundles, pin, cell(cells, stride, target, bundle, inside))
        gain += tl.where(bundles.measure == 0, saving - loss, 0)
        edges_removed += fewer
        edges_added += more
        if any_of(bundles.measure > 0):
            removed = add_tallies(removed, columns, bundles, saving)
            added = add_tallies(added, columns, bundles, loss)
    removed = add_to_column(removed, INBOUND, row_sum(edges_removed))
    added = add_to_column(added, INBOUND, row_sum(edges_added))
    return row_sum(gain), removed, added
