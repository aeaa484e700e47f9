"""Nodes in parts, changed one node at a time: each part's loads, and each bundle's cell in each part."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import offsets_of
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import INBOUND, ONE_PIN, Level
from torchhgp.runtime.jit import inlined

NOWHERE = -1


class State(NamedTuple):
    """A bundle has a slot for each part that it touches, in order of part. `level.py` explains cells."""

    parts: np.ndarray  # of each node, or NOWHERE
    loads: np.ndarray  # [parts, columns]
    limits: np.ndarray  # [columns]
    room: np.ndarray  # [columns], scratch for `fits`
    starts: np.ndarray  # each bundle's first slot
    stops: np.ndarray  # and the one after its last
    slot_parts: np.ndarray
    cells: np.ndarray


def empty_state(level: Level[np.ndarray], most_parts: int, limits: tuple[int, ...]) -> State:
    pins = np.diff(level.destinations.offsets) + np.diff(level.sources.offsets)
    offsets = offsets_of(np.minimum(pins, most_parts))
    return State(
        np.full(len(level.sums), NOWHERE, np.int64),
        np.zeros((most_parts, len(limits)), np.int64),
        np.array(limits, np.int64),
        np.empty(len(limits), np.int64),
        offsets,
        offsets[:-1].copy(),
        np.empty(offsets[-1], np.uint32),
        np.empty(offsets[-1], np.int64),
    )


@inlined
def cost(weight: int, cell: int) -> int:
    return weight if cell >= ONE_PIN else cell


@inlined
def _slot(state: State, bundle: int, part: int) -> int:
    """The bundle's first slot whose part is not below `part`."""
    low, high = state.starts[bundle], state.stops[bundle]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if state.slot_parts[middle] < part else (low, middle)
    return low


@inlined
def cell_of(state: State, bundle: int, part: int) -> int:
    slot = _slot(state, bundle, part)
    return state.cells[slot] if slot < state.stops[bundle] and state.slot_parts[slot] == part else 0


@inlined
def fits(level: Level, state: State, node: int, part: int) -> bool:
    """Whether a part that lacks the node would keep every limit with it."""
    room = state.room
    for column in range(len(room)):
        room[column] = state.limits[column] - state.loads[part, column] - level.sums[node, column]
        if room[column] < 0:
            return False
    for bundle in row(level.inbound, node):
        measure = level.measures[bundle]
        if measure or level.multiplicities[bundle]:
            cell = cell_of(state, bundle, part)
            if cell < ONE_PIN:
                column = measure if measure else INBOUND
                room[column] -= level.weights[bundle] - cell if measure else level.multiplicities[bundle]
                if room[column] < 0:
                    return False
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        measure = level.measures[bundle]
        if measure and cell_of(state, bundle, part) < ONE_PIN:
            room[measure] -= share
            if room[measure] < 0:
                return False
    return True


@inlined
def place(level: Level, state: State, node: int, part: int) -> int:
    """Move a node to a part, from another or from nowhere. Returns the rise in Σ costs."""
    rise = 0
    for where, sign in ((state.parts[node], -1), (part, 1)):
        if where != NOWHERE:
            for column in range(len(state.limits)):
                state.loads[where, column] += sign * level.sums[node, column]
            for bundle in row(level.inbound, node):
                rise += _add_to_cell(level, state, bundle, where, sign * ONE_PIN)
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                rise += _add_to_cell(level, state, bundle, where, sign * share)
    state.parts[node] = part
    return rise


@inlined
def _add_to_cell(level: Level, state: State, bundle: int, part: int, amount: int) -> int:
    parts, cells = state.slot_parts, state.cells
    slot, stop = _slot(state, bundle, part), state.stops[bundle]
    if slot == stop or parts[slot] != part:
        for at in range(stop, slot, -1):
            parts[at], cells[at] = parts[at - 1], cells[at - 1]
        parts[slot], cells[slot] = part, 0
        state.stops[bundle] += 1
    before, after = cells[slot], cells[slot] + amount
    cells[slot] = after
    if after == 0:
        for at in range(slot + 1, stop):
            parts[at - 1], cells[at - 1] = parts[at], cells[at]
        state.stops[bundle] -= 1

    rise = cost(level.weights[bundle], after) - cost(level.weights[bundle], before)
    if level.measures[bundle]:
        state.loads[part, level.measures[bundle]] += rise
        return 0
    multiplicity = level.multiplicities[bundle]
    state.loads[part, INBOUND] += multiplicity * (after >= ONE_PIN) - multiplicity * (before >= ONE_PIN)
    return rise
