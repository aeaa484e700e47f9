"""Sequential annealing of a small level, with a table of what each node would cost in each part.

Most visits end in no move, and the table makes those O(1) however many pins a cluster has. A move updates
it in O(Σ |bundle| over the bundles that enter or leave a part). Tallies are not counted.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.annealing.plain_cells_cpu import SHARES
from torchhgp.kernels.common.primitives_cpu import int64, mix, row, row_shares, uint64
from torchhgp.kernels.level import INBOUND, ONE_PIN, SCALE_BITS, WEIGHT_BITS, Level
from torchhgp.kernels.schedule import FACTOR_BITS, LOGARITHMS, NEVER_VALID, Schedule
from torchhgp.runtime.jit import inlined, kernel

OVER, CONNECTIVITY, BEST = range(3)  # the fields of `status`


class Run(NamedTuple):
    parts: np.ndarray  # [nodes]
    best_parts: np.ndarray  # the valid state of least connectivity, at the start or after any sweep
    groups: np.ndarray  # [parts]
    costs: np.ndarray  # [nodes, parts]: what it adds to the part's others, inbound edges × ONE_PIN + weight
    cheapest: np.ndarray  # [nodes]: at most its least cost in another part
    cells: np.ndarray  # [parts, bundles]
    lone: np.ndarray  # [parts, bundles]: the XOR of the destinations there, which names a single one
    loads: np.ndarray  # [parts, columns]
    prices: np.ndarray  # [parts, columns]
    over: np.ndarray  # [parts]: how many of its loads are over their limits
    terms: np.ndarray  # [bundles]: multiplicity × ONE_PIN + weight
    status: np.ndarray


def new_run(level: Level[np.ndarray], parts: np.ndarray, groups: np.ndarray, floors: np.ndarray) -> Run:
    """With every part still empty."""
    count, terms = len(groups), (level.multiplicities * ONE_PIN + level.weights) * (level.measures == 0)
    whole = level.weights[: level.first_tally].sum()
    return Run(
        parts.copy(),
        parts.copy(),
        groups,
        np.empty((len(parts), count), np.int64),
        np.zeros(len(parts), np.int64),
        np.zeros((count, len(terms)), np.int64),
        np.zeros((count, len(terms)), np.uint32),
        np.zeros((count, len(floors)), np.int64),
        np.tile(floors, (count, 1)),
        np.zeros(count, np.int64),
        terms,
        np.array([0, -whole, NEVER_VALID]),
    )


@kernel
def anneal_in_turn(level: Level, run: Run, schedule: Schedule) -> None:
    """A sweep visits the nodes in order, and sets the prices as `schedule.py` says."""
    for node in range(len(run.parts)):
        alone = 0
        for bundle in row(level.inbound, node):
            alone += run.terms[bundle]
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            alone += share * (bundle < level.first_tally)
        for part in range(len(run.groups)):
            run.costs[node, part] = alone
    # Sweep -1 only puts the nodes in. With one call of `_shift`, it is compiled once.
    for sweep in range(-1, len(schedule.seeds)):
        for node in range(len(run.parts)):
            origin = target = int64(run.parts[node])
            if sweep >= 0:
                target = _target(level, run, schedule, sweep, node, origin)
                if target == origin:
                    continue
            run.parts[node], run.cheapest[node] = target, 0
            for sign in range(-1 if sweep >= 0 else 1, 2, 2):
                _shift(level, run, schedule.limits, node, target if sign > 0 else origin, sign)
        _close_sweep(run, schedule, sweep)


@inlined
def _target(level: Level, run: Run, schedule: Schedule, sweep: int, node: int, origin: int) -> int:
    """The part that gains most, with noise and prices, or `origin` if none gains."""
    own, bits = run.costs[uint64(node), uint64(origin)], mix(schedule.seeds[sweep], node)
    bound = (own & SHARES) + (schedule.temperatures[sweep] * LOGARITHMS[bits & 1023] >> FACTOR_BITS)
    if run.over[uint64(origin)]:
        for column, limit in enumerate(schedule.limits):
            relief = min(_load(level, own, node, column), max(run.loads[origin, column] - limit, 0))
            bound += relief * run.prices[origin, column] >> SCALE_BITS
    if run.cheapest[uint64(node)] >= bound:
        return origin
    target, cheapest = origin, NEVER_VALID
    for part in range(len(run.groups)):
        added = run.costs[node, part]
        cost = added & SHARES if part != origin else NEVER_VALID
        cheapest = min(cheapest, cost)
        if cost < bound and run.groups[part] == level.groups[node]:
            for column, limit in enumerate(schedule.limits):
                load = _load(level, added, node, column)
                excess = run.loads[part, column] + load - limit
                if load and excess > 0:
                    if excess > (limit >> FACTOR_BITS) * schedule.slacks[sweep] + (
                        (limit & 1023) * schedule.slacks[sweep] >> FACTOR_BITS
                    ):
                        cost = bound
                        break
                    cost += min(load, excess) * run.prices[part, column] >> SCALE_BITS
            if cost < bound:
                target, bound = part, cost
    run.cheapest[node] = cheapest
    return target


@inlined
def _load(level: Level, added: int, node: int, column: int) -> int:
    return level.sums[node, column] + (added >> WEIGHT_BITS) * (column == INBOUND)


@inlined
def _shift(level: Level, run: Run, limits: np.ndarray, node: int, part: int, sign: int) -> None:
    """Put a node into a part (`sign` 1) or take it out (-1)."""
    added, over = run.costs[node, part], 0
    for column, limit in enumerate(limits):
        run.loads[part, column] += sign * _load(level, added, node, column)
        over += run.loads[part, column] > limit
    run.status[OVER] += over - run.over[part]
    run.status[CONNECTIVITY] += sign * (added & SHARES)
    run.over[part] = over
    at, own = uint64(part), ONE_PIN * (sign < 0)
    for bundle in row(level.inbound, node):
        others = run.cells[at, bundle] - own
        run.cells[at, bundle] += sign * ONE_PIN
        lone = run.lone[at, bundle] ^ (node * (sign < 0))
        run.lone[at, bundle] ^= node
        if others < 2 * ONE_PIN and bundle < level.first_tally:
            saving = sign * (run.terms[bundle] - (others & SHARES))
            if others >= ONE_PIN:
                run.costs[uint64(lone), at] -= saving
                continue
            for other in row(level.destinations, bundle):
                _credit(run, other, at, saving)
            run.costs[node, at] += saving
            for other, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                _credit(run, other, at, sign * share)
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        run.cells[at, bundle] += sign * share
        if run.cells[at, bundle] < 2 * ONE_PIN and bundle < level.first_tally:
            if run.cells[at, bundle] >= ONE_PIN:
                run.costs[run.lone[at, bundle], at] -= sign * share
                continue
            for other in row(level.destinations, bundle):
                _credit(run, other, at, sign * share)


@inlined
def _credit(run: Run, node: int, part: int, saving: int) -> None:
    cost = run.costs[node, part] - saving
    run.costs[node, part], run.cheapest[node] = cost, min(run.cheapest[node], cost & SHARES)


@inlined
def _close_sweep(run: Run, schedule: Schedule, sweep: int) -> None:
    status = run.status
    if not status[OVER] and status[CONNECTIVITY] < status[BEST]:
        status[BEST] = status[CONNECTIVITY]
        for node, part in enumerate(run.parts):
            run.best_parts[node] = part
    for part in range(len(run.groups) * (sweep >= 0)):
        for column, limit in enumerate(schedule.limits):
            price = run.prices[part, column]
            if run.loads[part, column] > limit:
                price = (price * schedule.rises[sweep] >> FACTOR_BITS) + 1
            else:
                price = price * schedule.falls[sweep] >> FACTOR_BITS
            run.prices[part, column] = min(max(price, schedule.floors[column]), schedule.caps[column])
