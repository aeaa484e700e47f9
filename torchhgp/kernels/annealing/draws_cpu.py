"""The start of a batch of annealing: whose turn it is, and which parts each of those nodes looks at.

Nodes are drawn in blocks, stage by stage, so that the cache misses of one overlap those of the others.
No stage branches on a random number.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.common.primitives_cpu import (
    address,
    below,
    id_at,
    int64,
    mix,
    prefetched,
    row_length,
    select,
    suffix,
    uint64,
)
from torchhgp.kernels.level import Level
from torchhgp.kernels.schedule import FALLBACK_ODDS, MOST_LOOKS, SPARE_TRIES, Schedule
from torchhgp.runtime.jit import inlined


class State(NamedTuple):
    parts: np.ndarray
    loads: np.ndarray  # [parts, columns]
    costs: np.ndarray  # [parts]: they add up to the cost; a thread writes only those of parts that it owns
    over: np.ndarray  # [parts]: whether it was over a limit when the sweep began
    ceilings: np.ndarray  # [columns]: limits with this sweep's slack


# A block is one flat array of *visits*, each of which starts at a multiple of VISIT and has these fields.
# LISTED is a column of its own: it lists the starts of the visits that the next stage takes.
BLOCK, VISIT = 96, 16
LISTED, VISITED, BITS, HOME, FOUND, DRAW, DRAWN, SPLIT, DEGREE, TARGETS = range(10)
assert TARGETS + MOST_LOOKS < VISIT


def block_scratch(members: int) -> np.ndarray:
    return np.empty((members, (BLOCK + 1) * VISIT), np.int64)


@inlined
def listed(block: np.ndarray, turn: int) -> int:
    return block[uint64(turn * VISIT + LISTED)]


@inlined
def draw_block(
    level: Level,
    state: State,
    fallbacks: np.ndarray,
    schedule: Schedule,
    sweep: int,
    batch: int,
    first: int,
    last: int,
    block: np.ndarray,
) -> int:
    """Visit the slots from `first` to `last`. Returns how many nodes have a target, and lists them."""
    seed, batches, size, pending = schedule.seeds[sweep], schedule.batches, 0, 0
    for slot in range(first, last):
        node = slot * batches + ((batch + mix(seed + 1, slot >> 4)) & (batches - 1))
        if node < len(state.parts):
            block[uint64(pending * VISIT + LISTED)] = size
            pending += _open_visit(level, state, fallbacks, node, mix(seed, node), suffix(block, size))
            size += VISIT
    for attempt in range(schedule.looks + SPARE_TRIES):
        pending = _draw_pins(level, state.parts, schedule.looks, pending, attempt, block)
    chosen = 0
    for start in range(0, size, VISIT):
        block[uint64(chosen * VISIT + LISTED)] = start
        chosen += block[uint64(start + FOUND)] > 0
    return chosen


@inlined
def _open_visit(
    level: Level, state: State, fallbacks: np.ndarray, node: int, bits: int, visit: np.ndarray
) -> bool:
    """Whether the node draws pins. Otherwise it has no pin, or it falls back."""
    origin, inbound = state.parts[uint64(node)], row_length(level.inbound, node)
    degree = inbound + row_length(level.outbound, node)
    visit[VISITED], visit[BITS], visit[HOME], visit[FOUND] = node, bits, origin, 0
    visit[SPLIT], visit[DEGREE] = inbound, degree
    if state.over[origin] & ((degree == 0) | ((bits >> 10) % FALLBACK_ODDS == 0)):
        fallback = fallbacks[origin]
        visit[TARGETS] = fallback if fallback != origin else below(bits >> 32, len(state.over))
        visit[FOUND] = visit[TARGETS] != origin
        return False
    return degree > 0


@inlined
def _draw_pins(
    level: Level, parts: np.ndarray, looks: int, pending: int, attempt: int, block: np.ndarray
) -> int:
    """One try for each listed node. Those that still lack targets stay listed.

    DRAWN is the address of a bundle, and then of the pin of it that DRAW picks: negative if sources count.
    """
    for turn in range(pending):
        visit = suffix(block, listed(block, turn))
        node, draw = visit[VISITED], mix(visit[BITS], attempt)
        pick = below(draw, visit[DEGREE])
        is_inbound = pick < visit[SPLIT]
        start = select(
            is_inbound, address(level.inbound, node), address(level.outbound, node) - 4 * visit[SPLIT]
        )
        visit[DRAW], visit[DRAWN] = (draw >> 31) - (is_inbound << 32), prefetched(start + 4 * pick)
    for turn in range(pending):
        visit = suffix(block, listed(block, turn))
        bundle = id_at(visit[DRAWN])
        length = row_length(level.destinations, bundle)
        pick = below(visit[DRAW], length + (row_length(level.sources, bundle) & (visit[DRAW] >> 63)))
        start = select(
            pick < length, address(level.destinations, bundle), address(level.sources, bundle) - 4 * length
        )
        visit[DRAWN] = prefetched(start + 4 * pick)
    still = 0
    for turn in range(pending):
        start = listed(block, turn)
        visit = suffix(block, start)
        target, found = int64(parts[uint64(id_at(visit[DRAWN]))]), visit[FOUND]
        block[uint64(still * VISIT + LISTED)], visit[uint64(TARGETS + found)] = start, target
        visit[FOUND] = found = found + (target != visit[HOME])
        still += found < looks
    return still
