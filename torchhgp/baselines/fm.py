"""Fiduccia-Mattheyses refinement: make the best move even at a loss, and roll back to the best state.

A *pin* here is what a node adds to a bundle's cell: `ONE_PIN` for a destination, and its share for a source.
Its *saving* in a part is how much less it costs there than in an empty part. The gain of a move is the
savings of the node's pins in the target, less their savings in its own part.
"""

import sys
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.baselines.heap import ABSENT, Heap, add_to_key, full_heap, pop
from torchhgp.baselines.levels import rating_scales
from torchhgp.baselines.loops import accumulate, in_steps
from torchhgp.baselines.state import NO_PART, PartitionState, cell_of, cost, empty_state, fits, move
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import ONE_PIN, Level
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.search.context import Context

# These two were chosen on LeNet, ibm01 and the benchmark's other kinds. More of either gains under 1%.
PATIENCE = 500  # a pass ends after this many steps with no new best state
MAX_PASSES = 4

MAX_TARGETS = 8  # parts tried for a fit, best first; where parts are full, these checks take most of the time
MAX_BUNDLE_PARTS = 256  # a bundle in more parts, such as a hub's inputs, is too slow to scan for gains

MOVES, GAIN, BEST_MOVES, BEST_GAIN, LAST_STEP = range(5)  # the entries of `FmPass.counters`
UNRATED = 2**62  # every node starts with this key, so all nodes get a real key before any moves


class FmPass(NamedTuple):
    """One pass, in which each node moves at most once.

    Keys are raised when gains rise, but not lowered when they fall. So a key is an upper bound, and the
    gain is computed again when its node comes to the top.
    """

    heap: Heap  # the nodes that may still move
    scales: np.ndarray  # [bundles]: 0 for those that gains leave out; the counters count all bundles
    moved: np.ndarray  # [nodes]: the nodes that have moved, in order
    origins: np.ndarray  # [nodes]: the parts that those left
    counters: np.ndarray  # [5]: the moves and gain so far, those of the best state, and the step to stop at
    savings: np.ndarray  # [parts]: scratch for one node's savings, all 0 between uses
    targets: np.ndarray  # [parts]: scratch that lists the parts with savings


def refine(level: Level[Tensor], parts: np.ndarray, context: Context) -> np.ndarray:
    """A valid assignment that is no worse than the valid `parts`."""
    arrays = host(level)
    scales = rating_scales(level, context)
    num_nodes, num_parts = len(parts), int(parts.max()) + 1
    state = empty_state(arrays, num_parts, context.limits)
    by_part = parts.argsort(kind="stable")  # In this order every new slot is its bundle's last.
    in_steps(_move_all, num_nodes, arrays, state, by_part, parts[by_part])
    for _ in range(MAX_PASSES):
        fm = _new_pass(scales, num_nodes, num_parts)
        in_steps(_run_pass, sys.maxsize, arrays, state, fm)
        undone = np.arange(fm.counters[BEST_MOVES], fm.counters[MOVES])[::-1]
        in_steps(_move_all, len(undone), arrays, state, fm.moved[undone], fm.origins[undone])
        if fm.counters[BEST_GAIN] == 0:
            break
    return state.parts


def _new_pass(scales: np.ndarray, num_nodes: int, num_parts: int) -> FmPass:
    counters = np.zeros(LAST_STEP + 1, np.int64)
    counters[LAST_STEP] = num_nodes + PATIENCE  # The first `num_nodes` steps only rate the nodes.
    return FmPass(
        heap=full_heap(num_nodes, UNRATED),
        scales=scales,
        moved=np.zeros(num_nodes, np.int64),
        origins=np.zeros(num_nodes, np.int64),
        counters=counters,
        savings=np.zeros(num_parts, np.int64),
        targets=np.zeros(num_parts, np.int64),
    )


@kernel
def _move_all(
    start: int, stop: int, level: Level, state: PartitionState, nodes: np.ndarray, parts: np.ndarray
) -> None:
    for step in range(start, stop):
        move(level, state, nodes[step], parts[step])


@kernel
def _run_pass(start: int, stop: int, level: Level, state: PartitionState, fm: FmPass) -> bool:
    """Take the top node in each step, and move it or correct its key. Returns whether the pass is over.

    A move that gains is made at once. Any other is made only if it is as good as its key, and so the best.
    """
    heap, counters = fm.heap, fm.counters
    for step in range(start, stop):
        if heap.size[0] == 0 or step >= counters[LAST_STEP]:
            return True
        node = pop(heap)
        target, gain = _best_move(level, state, fm, node)
        if heap.keys[node] == UNRATED or (gain <= 0 and gain < heap.keys[node]):
            add_to_key(heap, node, gain)
        elif target != NO_PART:
            origin = state.parts[node]
            fm.moved[counters[MOVES]] = node
            fm.origins[counters[MOVES]] = origin
            counters[MOVES] += 1
            counters[GAIN] -= move(level, state, node, target)
            if counters[GAIN] > counters[BEST_GAIN]:
                counters[BEST_MOVES], counters[BEST_GAIN] = counters[MOVES], counters[GAIN]
                counters[LAST_STEP] = step + PATIENCE
            for bundle in row(level.inbound, node):
                _raise_keys(level, state, fm, bundle, origin, target, ONE_PIN)
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                _raise_keys(level, state, fm, bundle, origin, target, share)
    return False


@inlined
def _best_move(level: Level, state: PartitionState, fm: FmPass, node: int) -> tuple[int, int]:
    """The best part that the node fits in, or NO_PART, and the gain. O(Σ parts of its bundles)."""
    own_part = state.parts[node]
    num_targets = own_saving = 0
    for bundle in row(level.inbound, node):
        num_targets, saving = _add_savings(level, state, fm, bundle, own_part, ONE_PIN, num_targets)
        own_saving += saving
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        num_targets, saving = _add_savings(level, state, fm, bundle, own_part, share, num_targets)
        own_saving += saving

    targets, savings = fm.targets[:num_targets], fm.savings
    target, best_saving = NO_PART, 0
    for _ in range(MAX_TARGETS):
        for part in targets:
            if savings[part] > best_saving:
                target, best_saving = part, savings[part]
        # A node's first turn only sets its key. If no move gains, a bound will do, and spares the check.
        bound_will_do = fm.heap.keys[node] == UNRATED and best_saving <= own_saving
        if target == NO_PART or bound_will_do or fits(level, state, node, target):
            break
        savings[target] = 0
        target, best_saving = NO_PART, 0
    for part in targets:
        savings[part] = 0
    return target, best_saving - own_saving


@inlined
def _add_savings(
    level: Level, state: PartitionState, fm: FmPass, bundle: int, own_part: int, pin: int, num_targets: int
) -> tuple[int, int]:
    """Add a pin's saving in each other part of its bundle to `fm.savings`.

    Returns the new number of targets, and the pin's saving in its own part.
    """
    weight = level.weights[bundle]
    own_saving = 0
    if fm.scales[bundle] and state.stops[bundle] - state.starts[bundle] <= MAX_BUNDLE_PARTS:
        for slot in range(state.starts[bundle], state.stops[bundle]):
            part, cell = state.slot_parts[slot], state.cells[slot]
            if part == own_part:
                own_saving = _saving(weight, cell - pin, pin)
            else:
                saving = _saving(weight, cell, pin)
                num_targets = accumulate(fm.savings, fm.targets, num_targets, part, saving)
    return num_targets, own_saving


@inlined
def _saving(weight: int, cell: int, pin: int) -> int:
    """A pin's saving in a part where the bundle's other pins make up `cell`."""
    return cost(weight, pin) + cost(weight, cell) - cost(weight, cell + pin)


@inlined
def _raise_keys(
    level: Level, state: PartitionState, fm: FmPass, bundle: int, origin: int, target: int, pin: int
) -> None:
    """Raise the keys of a bundle's nodes, after one of its pins has moved from `origin` to `target`.

    The *pull* is how much more another pin saves in the target. The *push* is how much less one saves in the
    origin, and so it counts only for the nodes there.
    """
    if not fm.scales[bundle]:
        return
    weight = level.weights[bundle]
    in_origin, in_target = cell_of(state, bundle, origin), cell_of(state, bundle, target)
    pull = cost(weight, in_target) - cost(weight, in_target - pin)
    push = 0
    if in_origin >= ONE_PIN:
        push = cost(weight, in_origin + pin - ONE_PIN) - cost(weight, in_origin - ONE_PIN)
    if pull or push:
        for node in row(level.destinations, bundle):
            part = state.parts[node]
            if fm.heap.positions[node] != ABSENT and part != target:
                add_to_key(fm.heap, node, pull + push if part == origin else pull)

    # A source saves its share in a part with a destination, and nothing in any other.
    is_first_in_target = in_target - pin < ONE_PIN <= in_target
    was_last_in_origin = in_origin < ONE_PIN <= in_origin + pin
    if is_first_in_target or was_last_in_origin:
        for node, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
            part = state.parts[node]
            if fm.heap.positions[node] != ABSENT and part != target:
                pull = share if is_first_in_target else 0
                push = share if was_last_in_origin and part == origin else 0
                add_to_key(fm.heap, node, pull + push)
