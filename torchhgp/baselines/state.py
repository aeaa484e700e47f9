"""A partition that changes one node at a time, and keeps its parts' loads and its bundles' cells current.

`kernels/level.py` explains loads, cells and tallies.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import offsets_of
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import INBOUND, ONE_PIN, Level
from torchhgp.runtime.jit import inlined

NO_PART = -1


class PartitionState(NamedTuple):
    """The parts of a level's nodes. A bundle has a *slot* for each part that it touches, sorted by part."""

    parts: np.ndarray  # [nodes]: a part, or NO_PART
    loads: np.ndarray  # [parts, columns]
    limits: np.ndarray  # [columns]
    room: np.ndarray  # [columns]: scratch for `fits`
    starts: np.ndarray  # [bundles]: the first slot
    stops: np.ndarray  # [bundles]: the slot after the last one in use
    slot_parts: np.ndarray  # [slots]
    cells: np.ndarray  # [slots]: the bundle's cell in that part, which is never 0


def empty_state(level: Level[np.ndarray], num_parts: int, limits: tuple[int, ...]) -> PartitionState:
    """A state in which no node has a part yet."""
    pins = np.diff(level.destinations.offsets) + np.diff(level.sources.offsets)
    offsets = offsets_of(np.minimum(pins, num_parts))
    return PartitionState(
        parts=np.full(len(level.sums), NO_PART, np.int64),
        loads=np.zeros((num_parts, len(limits)), np.int64),
        limits=np.array(limits, np.int64),
        room=np.empty(len(limits), np.int64),
        starts=offsets[:-1],
        stops=offsets[:-1].copy(),
        slot_parts=np.empty(offsets[-1], np.uint32),
        cells=np.empty(offsets[-1], np.int64),
    )


@inlined
def cost(weight: int, cell: int) -> int:
    """What a bundle costs in a part: its weight if a destination is there, or else its sources' shares."""
    return weight if cell >= ONE_PIN else cell


@inlined
def _find_slot(state: PartitionState, bundle: int, part: int) -> int:
    """The bundle's slot for `part`, or the place to insert it, by binary search."""
    low, high = state.starts[bundle], state.stops[bundle]
    while low < high:
        middle = (low + high) >> 1
        if state.slot_parts[middle] < part:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def cell_of(state: PartitionState, bundle: int, part: int) -> int:
    slot = _find_slot(state, bundle, part)
    return state.cells[slot] if slot < state.stops[bundle] and state.slot_parts[slot] == part else 0


@inlined
def fits(level: Level, state: PartitionState, node: int, part: int) -> bool:
    """Whether a part that lacks the node would keep every limit with it."""
    room = state.room
    for column in range(len(room)):
        room[column] = state.limits[column] - state.loads[part, column] - level.sums[node, column]
        if room[column] < 0:
            return False
    # A bundle adds to the loads only if it has no destination in the part yet.
    for bundle in row(level.inbound, node):
        tally_column = level.measures[bundle]
        if tally_column or level.multiplicities[bundle]:
            cell = cell_of(state, bundle, part)
            if cell < ONE_PIN:
                column = tally_column if tally_column else INBOUND
                room[column] -= level.weights[bundle] - cell if tally_column else level.multiplicities[bundle]
                if room[column] < 0:
                    return False
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        tally_column = level.measures[bundle]
        if tally_column and cell_of(state, bundle, part) < ONE_PIN:
            room[tally_column] -= share
            if room[tally_column] < 0:
                return False
    return True


@inlined
def move(level: Level, state: PartitionState, node: int, target: int) -> int:
    """Move a node to `target`, from its part if it has one. Returns the rise in connectivity."""
    rise = 0
    for part, sign in ((state.parts[node], -1), (target, 1)):
        if part != NO_PART:
            for column in range(len(state.limits)):
                state.loads[part, column] += sign * level.sums[node, column]
            for bundle in row(level.inbound, node):
                rise += _add_to_cell(level, state, bundle, part, sign * ONE_PIN)
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                rise += _add_to_cell(level, state, bundle, part, sign * share)
    state.parts[node] = target
    return rise


@inlined
def _add_to_cell(level: Level, state: PartitionState, bundle: int, part: int, amount: int) -> int:
    """Change a bundle's cell in a part, and the part's loads with it. Returns the rise in connectivity."""
    slot_parts, cells = state.slot_parts, state.cells
    slot = _find_slot(state, bundle, part)
    stop = state.stops[bundle]
    if slot == stop or slot_parts[slot] != part:
        # The bundle is new to the part, so a slot is inserted.
        for later in range(stop, slot, -1):
            slot_parts[later], cells[later] = slot_parts[later - 1], cells[later - 1]
        slot_parts[slot], cells[slot] = part, 0
        state.stops[bundle] += 1
    before = cells[slot]
    after = before + amount
    cells[slot] = after
    if after == 0:
        # The bundle has left the part, so its slot is removed.
        for later in range(slot + 1, stop):
            slot_parts[later - 1], cells[later - 1] = slot_parts[later], cells[later]
        state.stops[bundle] -= 1

    rise = cost(level.weights[bundle], after) - cost(level.weights[bundle], before)
    tally_column = level.measures[bundle]
    if tally_column:
        state.loads[part, tally_column] += rise
        return 0
    if before < ONE_PIN <= after:
        state.loads[part, INBOUND] += level.multiplicities[bundle]
    elif after < ONE_PIN <= before:
        state.loads[part, INBOUND] -= level.multiplicities[bundle]
    return rise
