"""The start of a batch of annealing: which nodes take their turn, and which targets each of them draws.

Nodes are drawn in blocks, one pass at a time, so that the cache misses of one overlap those of the others.
The passes add conditions to counts and use `select`, since a branch on a random number is mispredicted.
"""

import numpy as np

from torchhgp.kernels.annealing.state_cpu import AnnealingState
from torchhgp.kernels.common.primitives_cpu import (
    ID_BYTES,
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

# A block is one flat array with a *visit* for each of up to BLOCK nodes. A visit has VISIT fields.
BLOCK = 96  # enough to overlap cache misses, while a block stays in the L1 cache
VISIT = 16
LISTED = 0  # this field is a list of its own, across the visits: the starts of those that the next pass takes
VISIT_NODE = 1
BITS = 2  # the node's random bits in this sweep
VISIT_ORIGIN = 3
FOUND = 4  # the number of targets so far
DRAW = 5  # the random bits that pick a pin in this try; negative if the bundle's sources may be picked too
ADDRESS = 6  # of the id of the bundle in this try, and then of the pin
INBOUND_DEGREE = 7
DEGREE = 8
TARGETS = 9  # the first of the targets
assert TARGETS + MOST_LOOKS < VISIT


def blank_blocks(members: int) -> np.ndarray:
    return np.empty((members, (BLOCK + 1) * VISIT), np.int64)


@inlined
def listed(block: np.ndarray, turn: int) -> int:
    """Where the visit at this place of the list starts."""
    return block[uint64(turn * VISIT + LISTED)]


@inlined
def draw_block(
    level: Level,
    state: AnnealingState,
    fallbacks: np.ndarray,
    schedule: Schedule,
    sweep: int,
    batch: int,
    first: int,
    last: int,
    block: np.ndarray,
) -> int:
    """Draw targets for the slots from `first` to `last`. Lists the visits that have one, and counts them."""
    seed, batches = schedule.seeds[sweep], schedule.batches
    size = pending = 0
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
    level: Level, state: AnnealingState, fallbacks: np.ndarray, node: int, bits: int, visit: np.ndarray
) -> bool:
    """Fill in a node's visit. Returns whether it draws pins: not if it has none, or if it falls back."""
    origin = state.parts[uint64(node)]
    inbound_degree = row_length(level.inbound, node)
    degree = inbound_degree + row_length(level.outbound, node)
    visit[VISIT_NODE] = node
    visit[BITS] = bits
    visit[VISIT_ORIGIN] = origin
    visit[FOUND] = 0
    visit[INBOUND_DEGREE] = inbound_degree
    visit[DEGREE] = degree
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
    """Make one try for each of the `pending` visits. Lists and counts those that still lack targets."""
    # Pick a bundle from the node's inbound and outbound rows, as if they lay end to end.
    for turn in range(pending):
        visit = suffix(block, listed(block, turn))
        node = visit[VISIT_NODE]
        draw = mix(visit[BITS], attempt)
        pick = below(draw, visit[DEGREE])
        is_inbound = pick < visit[INBOUND_DEGREE]
        inbound = address(level.inbound, node)
        outbound = address(level.outbound, node) - ID_BYTES * visit[INBOUND_DEGREE]
        bundle_address = prefetched(select(is_inbound, inbound, outbound) + ID_BYTES * pick)
        visit[DRAW] = (draw >> 31) - (is_inbound << 32)
        visit[ADDRESS] = bundle_address
    # Pick a pin from the bundle's destinations and sources in the same way.
    for turn in range(pending):
        visit = suffix(block, listed(block, turn))
        bundle = id_at(visit[ADDRESS])
        length = row_length(level.destinations, bundle)
        eligible_sources = row_length(level.sources, bundle) & (visit[DRAW] >> 63)
        pick = below(visit[DRAW], length + eligible_sources)
        destinations = address(level.destinations, bundle)
        sources = address(level.sources, bundle) - ID_BYTES * length
        visit[ADDRESS] = prefetched(select(pick < length, destinations, sources) + ID_BYTES * pick)
    # The pin's part is a target, unless it is the origin.
    still_pending = 0
    for turn in range(pending):
        start = listed(block, turn)
        visit = suffix(block, start)
        target = int64(parts[uint64(id_at(visit[ADDRESS]))])
        found = visit[FOUND]
        block[uint64(still_pending * VISIT + LISTED)] = start
        visit[uint64(TARGETS + found)] = target
        found += target != visit[VISIT_ORIGIN]
        visit[FOUND] = found
        still_pending += found < looks
    return still_pending
