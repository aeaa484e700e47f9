"""Fiduccia-Mattheyses refinement: make the best move even at a loss, and roll back to the best state."""

import sys
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchhgp.baselines.heap import ABSENT, Heap, add_to_key, full_heap, pop
from torchhgp.baselines.levels import in_steps, rating_scales
from torchhgp.baselines.state import NOWHERE, State, cell_of, cost, empty_state, fits, place
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.common.primitives_cpu import row, row_shares
from torchhgp.kernels.level import ONE_PIN, Level
from torchhgp.runtime.jit import inlined, kernel
from torchhgp.search.context import Context

# Chosen on LeNet, ibm01 and the benchmark's other kinds: more of either gains under 1%, and takes longer.
PATIENCE = 500  # looks at a node with no new best
MOST_PASSES = 4
MOST_TARGETS = 8  # tried for a fit, best first; where parts are full, the checks outweigh all else
WIDEST = 256  # a bundle in more parts than this, such as that of a hub's inputs, suggests no target

MOVES, GAIN, BEST_MOVES, BEST_GAIN, LAST_STEP, TOTALS = range(6)
UNSEEN = 2**62  # the key that puts a node first, so that every node has a real key before any moves


class Pass(NamedTuple):
    """Each node moves once at most. Its key is no less than its gain, which is checked when it comes up."""

    heap: Heap
    scales: np.ndarray  # 0 for the bundles that gains leave out; the roll-back counts them all
    moved: np.ndarray  # the nodes, in order
    origins: np.ndarray  # and the parts that they left
    totals: np.ndarray  # [TOTALS]
    savings: np.ndarray  # [parts], scratch, zero between uses
    targets: np.ndarray  # [parts], scratch


def refine(level: Level[Tensor], parts: np.ndarray, context: Context) -> np.ndarray:
    """A valid assignment that is no worse than the valid `parts`."""
    arrays, scales, count = host(level), rating_scales(level, context), len(parts)
    most_parts = int(parts.max()) + 1
    state = empty_state(arrays, most_parts, context.limits)
    order = parts.argsort(kind="stable")  # so that every new slot is its bundle's last
    in_steps(_place_all, count, arrays, state, order, parts[order])
    for _ in range(MOST_PASSES):
        search = _new_pass(scales, count, most_parts)
        in_steps(_move, sys.maxsize, arrays, state, search)
        undone = np.arange(search.totals[BEST_MOVES], search.totals[MOVES])[::-1]
        in_steps(_place_all, len(undone), arrays, state, search.moved[undone], search.origins[undone])
        if search.totals[BEST_GAIN] == 0:
            break
    return state.parts


def _new_pass(scales: np.ndarray, nodes: int, parts: int) -> Pass:
    arrays = (np.zeros(length, np.int64) for length in (nodes, nodes, TOTALS, parts, parts))
    search = Pass(full_heap(nodes, UNSEEN), scales, *arrays)
    search.totals[LAST_STEP] = nodes + PATIENCE
    return search


@kernel
def _place_all(
    start: int, stop: int, level: Level, state: State, nodes: np.ndarray, parts: np.ndarray
) -> None:
    for step in range(start, stop):
        place(level, state, nodes[step], parts[step])


@kernel
def _move(start: int, stop: int, level: Level, state: State, search: Pass) -> bool:
    """Look at the top node once a step. Returns whether the pass is over.

    A move that gains is made at once. One that does not waits until it is truly the best.
    """
    heap, totals = search.heap, search.totals
    for step in range(start, stop):
        if heap.size[0] == 0 or step >= totals[LAST_STEP]:
            return True
        node = pop(heap)
        target, gain = _best_move(level, state, search, node)
        if heap.keys[node] == UNSEEN or gain < min(heap.keys[node], 1):
            add_to_key(heap, node, gain)
        elif target != NOWHERE:
            origin = state.parts[node]
            search.moved[totals[MOVES]], search.origins[totals[MOVES]] = node, origin
            totals[MOVES] += 1
            totals[GAIN] -= place(level, state, node, target)
            if totals[GAIN] > totals[BEST_GAIN]:
                totals[BEST_MOVES], totals[BEST_GAIN] = totals[MOVES], totals[GAIN]
                totals[LAST_STEP] = step + PATIENCE
            for bundle in row(level.inbound, node):
                _raise_keys(level, state, search, bundle, origin, target, ONE_PIN)
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                _raise_keys(level, state, search, bundle, origin, target, share)
    return False


@inlined
def _best_move(level: Level, state: State, search: Pass, node: int) -> tuple[int, int]:
    """The best part that the node fits in, or NOWHERE, and the gain. O(Σ parts of its bundles)."""
    home, count, gain = state.parts[node], 0, 0
    for bundle in row(level.inbound, node):
        count, loss = _survey(level, state, search, bundle, home, ONE_PIN, count)
        gain -= loss
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        count, loss = _survey(level, state, search, bundle, home, share, count)
        gain -= loss
    targets, savings = search.targets[:count], search.savings
    target, best = NOWHERE, 0
    for _ in range(MOST_TARGETS):
        target, best = NOWHERE, 0
        for part in targets:
            if savings[part] > best:
                target, best = part, savings[part]
        # The first look only sets a key, for which a bound will do unless the move gains.
        bound_will_do = search.heap.keys[node] == UNSEEN and gain + best <= 0
        if target == NOWHERE or bound_will_do or fits(level, state, node, target):
            break
        savings[target], target, best = 0, NOWHERE, 0
    for part in targets:
        savings[part] = 0
    return target, gain + best


@inlined
def _survey(
    level: Level, state: State, search: Pass, bundle: int, home: int, pin: int, count: int
) -> tuple[int, int]:
    """Credit each other part with what a pin saves by going there rather than to an empty part.

    Returns the number of targets so far, and what the pin saves at home.
    """
    weight, at_home = level.weights[bundle], 0
    if search.scales[bundle] and state.stops[bundle] - state.starts[bundle] <= WIDEST:
        for slot in range(state.starts[bundle], state.stops[bundle]):
            part, cell = state.slot_parts[slot], state.cells[slot]
            if part == home:
                at_home = _saving(weight, cell - pin, pin)
            else:
                count = credit(search.savings, search.targets, count, part, _saving(weight, cell, pin))
    return count, at_home


@inlined
def _saving(weight: int, cell: int, pin: int) -> int:
    """How much less a pin costs in a cell than by itself. It is ONE_PIN for a destination, else a share."""
    return cost(weight, pin) + cost(weight, cell) - cost(weight, cell + pin)


@inlined
def credit(totals: np.ndarray, credited: np.ndarray, count: int, index: int, amount: int) -> int:
    """Add to a total, and list it if it was 0. Returns the new length of the list."""
    if totals[index] == 0 and amount:
        credited[count] = index
        count += 1
    totals[index] += amount
    return count


@inlined
def _raise_keys(
    level: Level, state: State, search: Pass, bundle: int, origin: int, target: int, pin: int
) -> None:
    """After a pin's move, the bundle's other pins save more in the target, and those left behind less."""
    if not search.scales[bundle]:
        return
    weight, heap = level.weights[bundle], search.heap
    left, joined = cell_of(state, bundle, origin), cell_of(state, bundle, target)
    pull = cost(weight, joined) - cost(weight, joined - pin)
    push = cost(weight, left + pin - ONE_PIN) - cost(weight, left - ONE_PIN) if left >= ONE_PIN else 0
    if pull or push:
        for node in row(level.destinations, bundle):
            part = state.parts[node]
            if heap.places[node] != ABSENT and part != target:
                add_to_key(heap, node, pull + push * (part == origin))
    pulled, pushed = joined - pin < ONE_PIN <= joined, left < ONE_PIN <= left + pin
    if pulled or pushed:
        for node, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
            part = state.parts[node]
            if heap.places[node] != ABSENT and part != target:
                add_to_key(heap, node, share * pulled + share * (pushed and part == origin))
