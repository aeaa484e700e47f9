"""Annealing under prices: two launches a batch and two more a sweep, with nothing between them."""

from collections.abc import Callable

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.annealing.cells_cuda import Cells, State, blank_cells, clear, shift
from torchhgp.kernels.annealing.moves_cuda import FACTOR_BITS, make_moves, no_proposals
from torchhgp.kernels.annealing.proposals_cuda import propose
from torchhgp.kernels.common.primitives_cuda import own_items, own_rows
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.launching.launch import kernel
from torchhgp.kernels.level import Level, degrees, node_count, pin_count
from torchhgp.kernels.schedule import LOGARITHMS, NEVER_VALID, Annealed, Penalties, Schedule
from torchhgp.kernels.transfers import sent

# The fields of the history, which has a row for the start and one for each sweep.
COST, PARTS_OVER, BEST_BEFORE, FIELDS = map(tl.constexpr, range(4))


def anneal(
    level: Level[Tensor], parts: Tensor, penalties: Penalties[Tensor], schedule: Schedule
) -> Annealed[Tensor]:
    count, columns, sweeps = len(penalties.groups), len(schedule.limits), len(schedule.seeds)
    tables = sent(np.concatenate([LOGARITHMS, schedule.limits, schedule.floors, schedule.caps]), parts.device)
    logarithms, bounds = tables[: len(LOGARITHMS)], tables[len(LOGARITHMS) :]
    parts, best = (parts.clone(memory_format=torch.contiguous_format) for _ in range(2))
    penalties = penalties._replace(prices=penalties.prices.clone(memory_format=torch.contiguous_format))
    loads, costs, over = (tables.new_empty(shape) for shape in ((count, columns), count, count))
    state = State(parts, loads, costs, over, bounds[:columns], logarithms)
    cells, stride = blank_cells(level, count)
    history = tables.new_zeros((sweeps + 2, FIELDS.value))
    history[0, BEST_BEFORE.value].fill_(NEVER_VALID)

    length = pin_count(level) // max(node_count(level), 1)
    enter = _enter.bound(len(parts), level, cells, stride, state, columns, length=length)
    close = _close_sweep.bound(count, state, penalties.prices, bounds, columns, history)
    keep = _keep_if_best.bound(len(parts), parts, best, history)
    _count_afresh(enter, cells, state)
    close(0, 0, 0)
    keep(0)
    if sweeps:
        run_batches = _batches(level, cells, stride, state, penalties, schedule, length)
    for sweep, numbers in enumerate(np.stack(schedule[:5], axis=1).tolist(), start=1):
        temperature, slack, rise, fall, seed = numbers
        if sweep > 1 and not stride:
            _count_afresh(enter, cells, state)
        run_batches(slack, temperature, seed)
        close(sweep, rise, fall)
        keep(sweep)
    found = torch.stack([history[sweeps, COST.value], history[sweeps + 1, BEST_BEFORE.value]])
    found = torch.where(found == NEVER_VALID, found, found - level.weights[: level.first_tally].sum())
    return Annealed(parts, penalties.prices, loads, best, found)


def _count_afresh(enter: Callable[[], None], cells: Cells, state: State) -> None:
    clear(cells)
    state.loads.zero_()
    state.costs.zero_()
    enter()


def _batches(
    level: Level[Tensor],
    cells: Cells,
    stride: int,
    state: State,
    penalties: Penalties[Tensor],
    schedule: Schedule,
    length: int,
) -> Callable[[int, int, int], None]:
    """The function that runs a sweep's batches. Its buffers serve the whole run."""
    slots = -(-len(state.parts) // schedule.batches)
    length = max(length, sizes.felt_length(slots, int(degrees(level).max())))
    proposals, low_bits = no_proposals(state, slots)
    common = level, cells, stride, state, penalties, len(state.limits), proposals
    tiers = len(state.costs), low_bits, sizes.TIER_BITS
    turns = schedule.batches, schedule.looks
    first_look = propose.bound(slots, *common, len(state.parts), *tiers, *turns, length=length)
    second_look = make_moves.bound(2 * slots, *common, *tiers, length=length)

    def run(slack: int, temperature: int, seed: int) -> None:
        for batch in range(schedule.batches):
            first_look(slack, temperature, seed, batch)
            second_look(slack)

    return run


@kernel
def _enter(
    count: tl.int64,
    level: Level,
    cells: Cells,
    stride: tl.int64,
    state: State,
    columns: tl.int64,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    node, live = own_rows(count, ROWS)
    part, sign = tl.load(state.parts + node, live, 0), tl.full([ROWS, 1], 1, tl.int64)
    shift(level, cells, stride, state, columns, node, part, sign, live, LANES)


@kernel
def _close_sweep(
    count: tl.int64,
    state: State,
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
        at, bound = part * columns + column, bounds + column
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
    node, live = own_items(count, ITEMS)
    row = history + FIELDS * sweep
    cost, least = tl.load(row + COST), tl.load(row + BEST_BEFORE)
    better = (tl.load(row + PARTS_OVER) == 0) & (cost < least)
    tl.store(best + node, tl.load(parts + node, live & better, 0), live & better)
    tl.store(row + FIELDS + BEST_BEFORE + node, tl.where(better, cost, least), node == 0)
