"""Annealing on a GPU: two launches a batch and two more a sweep, with no wait between them."""

from collections.abc import Callable

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.annealing.cells_cuda import DeviceCells, DeviceState, blank_cells, clear, shift
from torchhgp.kernels.annealing.moves_cuda import FACTOR_BITS, empty_proposals, make_moves
from torchhgp.kernels.annealing.proposals_cuda import propose
from torchhgp.kernels.common.primitives_cuda import own_items, own_rows
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import kernel
from torchhgp.kernels.level import Level, degrees, node_count, pin_count
from torchhgp.kernels.schedule import LOGARITHMS, NEVER_VALID, Annealed, Penalties, Schedule
from torchhgp.kernels.transfers import sent

# The history has a row for the start, one for each sweep, and one to end with. Its fields are the cost, the
# number of parts that are over a limit, and the least cost of a valid state in the rows before.
COST, PARTS_OVER, BEST_BEFORE, FIELDS = map(tl.constexpr, range(4))


def anneal(
    level: Level[Tensor], parts: Tensor, penalties: Penalties[Tensor], schedule: Schedule
) -> Annealed[Tensor]:
    part_count = len(penalties.groups)
    columns = len(schedule.limits)
    sweeps = len(schedule.seeds)
    # All constants go to the device in one copy.
    constants = np.concatenate([LOGARITHMS, schedule.limits, schedule.floors, schedule.caps])
    numbers = sent(constants, parts.device)
    logarithms, bounds = numbers[: len(LOGARITHMS)], numbers[len(LOGARITHMS) :]
    state = DeviceState(
        parts=parts.clone(memory_format=torch.contiguous_format),
        loads=numbers.new_empty((part_count, columns)),
        costs=numbers.new_empty(part_count),
        over=numbers.new_empty(part_count),
        limits=bounds[:columns],
        logarithms=logarithms,
    )
    best_parts = state.parts.clone()
    penalties = penalties._replace(prices=penalties.prices.clone(memory_format=torch.contiguous_format))
    cells, stride = blank_cells(level, part_count)
    history = numbers.new_zeros((sweeps + 2, FIELDS.value))
    history[0, BEST_BEFORE.value].fill_(NEVER_VALID)

    length = pin_count(level) // max(node_count(level), 1)
    enter_nodes = _enter_nodes.bound(len(parts), level, cells, stride, state, columns, length=length)
    close_sweep = _close_sweep.bound(part_count, state, penalties.prices, bounds, columns, history)
    keep_if_best = _keep_if_best.bound(len(parts), state.parts, best_parts, history)
    _count_afresh(enter_nodes, cells, state)
    close_sweep(0, 0, 0)
    keep_if_best(0)
    if sweeps:
        run_batches = _batch_runner(level, cells, stride, state, penalties, schedule, length)
    per_sweep = schedule.temperatures, schedule.slacks, schedule.rises, schedule.falls, schedule.seeds
    for sweep, settings in enumerate(np.stack(per_sweep, axis=1).tolist(), start=1):
        temperature, slack, rise, fall, seed = settings
        if sweep > 1 and not stride:
            _count_afresh(enter_nodes, cells, state)  # hash tables have room for one sweep only
        run_batches(slack, temperature, seed)
        close_sweep(sweep, rise, fall)
        keep_if_best(sweep)

    costs = torch.stack([history[sweeps, COST.value], history[sweeps + 1, BEST_BEFORE.value]])
    connectivities = torch.where(
        costs == NEVER_VALID, costs, costs - level.weights[: level.first_tally].sum()
    )
    return Annealed(state.parts, penalties.prices, state.loads, best_parts, connectivities)


def _count_afresh(enter_nodes: Callable[[], None], cells: DeviceCells, state: DeviceState) -> None:
    """Compute the cells, loads and costs from the nodes' parts."""
    clear(cells)
    state.loads.zero_()
    state.costs.zero_()
    enter_nodes()


def _batch_runner(
    level: Level[Tensor],
    cells: DeviceCells,
    stride: int,
    state: DeviceState,
    penalties: Penalties[Tensor],
    schedule: Schedule,
    length: int,
) -> Callable[[int, int, int], None]:
    """The function that runs a sweep's batches. Its buffers serve the whole run."""
    slots = -(-len(state.parts) // schedule.batches)
    length = max(length, sizes.felt_length(slots, int(degrees(level).max())))
    proposals, low_bits = empty_proposals(state, slots)
    common = level, cells, stride, state, penalties, len(state.limits), proposals
    tiers = len(state.costs), low_bits, sizes.TIER_BITS
    first_look = propose.bound(
        slots, *common, len(state.parts), *tiers, schedule.batches, schedule.looks, length=length
    )
    second_look = make_moves.bound(2 * slots, *common, *tiers, length=length)

    def run(slack: int, temperature: int, seed: int) -> None:
        for batch in range(schedule.batches):
            first_look(slack, temperature, seed, batch)
            second_look(slack)

    return run


@kernel
def _enter_nodes(
    count: tl.int64,
    level: Level,
    cells: DeviceCells,
    stride: tl.int64,
    state: DeviceState,
    columns: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    """Add each node to the cells, loads and cost of its part."""
    node, live = own_rows(count, ROWS)
    part = tl.load(state.parts + node, live, 0)
    sign = tl.full([ROWS, 1], 1, tl.int64)
    shift(level, cells, stride, state, columns, node, part, sign, live, LANES)


@kernel
def _close_sweep(
    count: tl.int64,
    state: DeviceState,
    prices: tl.tensor,
    bounds: tl.tensor,
    columns: tl.int64,
    history: tl.tensor,
    sweep: tl.int64,
    rise: tl.int64,
    fall: tl.int64,
    ITEMS: tl.constexpr,
) -> None:
    """Note which parts are over, add up the cost, and set prices. `bounds` are limits, floors and caps."""
    part, live = own_items(count, ITEMS)
    over = tl.full([ITEMS], 0, tl.int64)
    for column in range(columns):
        at = part * columns + column
        bound = bounds + column
        exceeds = (tl.load(state.loads + at, live, 0) > tl.load(bound)).to(tl.int64)
        price = (tl.load(prices + at, live, 0) * tl.where(exceeds != 0, rise, fall) >> FACTOR_BITS) + exceeds
        price = tl.minimum(tl.maximum(price, tl.load(bound + columns)), tl.load(bound + 2 * columns))
        tl.store(prices + at, price, live & (sweep > 0))
        over |= exceeds
    tl.store(state.over + part, over, live)
    row = history + FIELDS * sweep + 0 * part
    tl.atomic_add(row + COST, tl.load(state.costs + part, live, 0), live, sem="relaxed")
    tl.atomic_add(row + PARTS_OVER, over, over != 0, sem="relaxed")


@kernel
def _keep_if_best(
    count: tl.int64,
    parts: tl.tensor,
    best: tl.tensor,
    history: tl.tensor,
    sweep: tl.int64,
    ITEMS: tl.constexpr,
) -> None:
    """Copy `parts` to `best` if they are valid and cost the least so far, and pass that least cost on."""
    node, live = own_items(count, ITEMS)
    row = history + FIELDS * sweep
    cost, least = tl.load(row + COST), tl.load(row + BEST_BEFORE)
    better = (tl.load(row + PARTS_OVER) == 0) & (cost < least)
    tl.store(best + node, tl.load(parts + node, live & better, 0), live & better)
    tl.store(row + FIELDS + BEST_BEFORE + node, tl.where(better, cost, least), node == 0)
