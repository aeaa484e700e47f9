"""Annealing under prices: two launches a batch, and no wait for the device from first sweep to last."""

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.cuda.cells import Cells, State, blank_cells, clear, shift
from torchhgp.kernels.cuda.launch import kernel
from torchhgp.kernels.cuda.primitives import own_rows
from torchhgp.kernels.cuda.proposals import Proposals, make_moves, propose, running_totals
from torchhgp.kernels.level import Level, node_count, pin_count
from torchhgp.kernels.schedule import FACTOR_BITS, LOGARITHMS, NEVER_VALID, Annealed, Penalties, Schedule


def anneal(
    level: Level[Tensor], parts: Tensor, penalties: Penalties[Tensor], schedule: Schedule
) -> Annealed[Tensor]:
    numbers = np.stack([schedule.limits, schedule.floors, schedule.caps])
    limits, floors, caps = torch.tensor(numbers, device=parts.device)
    state = _blank_state(parts, limits, len(penalties.groups))
    cells, stride = blank_cells(level, len(penalties.groups))
    _count_afresh(level, cells, stride, state)
    best = _better(state, state.parts, limits.new_full((), NEVER_VALID))
    for sweep in range(len(schedule.seeds)):
        if sweep and not stride:
            _count_afresh(level, cells, stride, state)
        _sweep(level, cells, stride, state, penalties, schedule, sweep)
        over = state.loads > limits
        factors = torch.where(over, int(schedule.rises[sweep]), int(schedule.falls[sweep]))
        penalties = penalties._replace(
            prices=((penalties.prices * factors >> FACTOR_BITS) + over).clamp_(floors, caps)
        )
        best = _better(state, *best)
    costs, whole = torch.stack([state.costs.sum(), best[1]]), level.weights[: level.first_tally].sum()
    connectivities = torch.where(costs == NEVER_VALID, costs, costs - whole)
    return Annealed(state.parts, penalties.prices, state.loads, best[0], connectivities)


def _blank_state(parts: Tensor, limits: Tensor, count: int) -> State:
    return State(
        parts.clone(memory_format=torch.contiguous_format),
        limits.new_empty((count, len(limits))),
        limits.new_empty(count),
        limits.new_empty(count, dtype=torch.bool),
        limits,
        torch.tensor(LOGARITHMS, device=parts.device),
    )


def _mean_degree(level: Level[Tensor]) -> int:
    return pin_count(level) // max(node_count(level), 1)


def _count_afresh(level: Level[Tensor], cells: Cells, stride: int, state: State) -> None:
    clear(cells)
    state.loads.zero_()
    state.costs.zero_()
    _enter(len(state.parts), level, cells, stride, state, len(state.limits), length=_mean_degree(level))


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


def _sweep(
    level: Level[Tensor],
    cells: Cells,
    stride: int,
    state: State,
    penalties: Penalties[Tensor],
    schedule: Schedule,
    sweep: int,
) -> None:
    nodes, columns, length = len(state.parts), len(state.limits), _mean_degree(level)
    slots, climate = -(-nodes // schedule.batches), (schedule.temperatures[sweep], schedule.seeds[sweep])
    torch.any(state.loads > state.limits, dim=1, out=state.over)
    for batch in range(schedule.batches):
        proposals = Proposals(
            state.parts.new_full((slots,), -1),
            state.loads.new_empty(slots),
            state.parts.new_zeros((slots, 2)),
            state.loads.new_zeros((columns, slots, 2)),
        )
        common = level, cells, stride, state, penalties, columns, schedule.slacks[sweep], proposals
        turn = batch, schedule.batches, schedule.looks
        propose(slots, *common, nodes, len(state.costs), *climate, *turn, length=length)
        make_moves(2 * slots, *common, running_totals(state, proposals), length=length)


def _better(state: State, parts: Tensor, cost: Tensor) -> tuple[Tensor, Tensor]:
    """The state's parts and cost if it is valid and costs less, and otherwise these."""
    own = state.costs.sum()
    better = (state.loads <= state.limits).all() & (own < cost)
    return torch.where(better, state.parts, parts), torch.where(better, own, cost)
