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

# The fields of `status`: how many loads are over their limits, and the connectivity of `parts` and of
# `best_parts`.
OVER, CONNECTIVITY, BEST = range(3)
FACTOR_MASK = (1 << FACTOR_BITS) - 1
ABOVE_ANY_COST = 2**62


class SequentialRun(NamedTuple):
    """The state of one run. A *cost* packs two sums into one number: inbound edges × ONE_PIN + weight."""

    parts: np.ndarray  # [nodes]
    best_parts: np.ndarray  # the valid state of least connectivity, at the start or after any sweep
    groups: np.ndarray  # [parts]
    costs: np.ndarray  # [nodes, parts]: the cost that the node adds to that of the part's other nodes
    cheapest: np.ndarray  # [nodes]: a lower bound on the weight that the node would add to another part
    cells: np.ndarray  # [parts, bundles]
    lone: np.ndarray  # [parts, bundles]: the XOR of the destinations there; where there is one, its id
    loads: np.ndarray  # [parts, columns]
    prices: np.ndarray  # [parts, columns]
    over: np.ndarray  # [parts]: how many of its loads are over their limits
    terms: np.ndarray  # [bundles]: the bundle's cost in a part that it reaches
    status: np.ndarray  # see OVER, CONNECTIVITY and BEST


def new_run(
    level: Level[np.ndarray], parts: np.ndarray, groups: np.ndarray, floors: np.ndarray
) -> SequentialRun:
    """A run that starts from `parts`, with prices at their `floors`. `anneal_in_turn` fills its tables."""
    nodes, num_parts, bundles = len(parts), len(groups), len(level.weights)
    total_weight = level.weights[: level.first_tally].sum()
    return SequentialRun(
        parts=parts.copy(),
        best_parts=parts.copy(),
        groups=groups,
        costs=np.empty((nodes, num_parts), np.int64),
        cheapest=np.zeros(nodes, np.int64),
        cells=np.zeros((num_parts, bundles), np.int64),
        lone=np.zeros((num_parts, bundles), np.uint32),
        loads=np.zeros((num_parts, len(floors)), np.int64),
        prices=np.tile(floors, (num_parts, 1)),
        over=np.zeros(num_parts, np.int64),
        terms=np.where(level.measures == 0, level.multiplicities * ONE_PIN + level.weights, 0),
        status=np.array([0, -total_weight, NEVER_VALID]),
    )


@kernel
def anneal_in_turn(level: Level, run: SequentialRun, schedule: Schedule) -> None:
    """Run the schedule. A sweep visits the nodes in order, and then sets the prices as `schedule.py` says."""
    # All parts start empty, so a node costs the same in each.
    for node in range(len(run.parts)):
        cost_alone = 0
        for bundle in row(level.inbound, node):
            cost_alone += run.terms[bundle]
        for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
            if bundle < level.first_tally:
                cost_alone += share
        for part in range(len(run.groups)):
            run.costs[node, part] = cost_alone
    # Sweep -1 only puts the nodes into their parts. It shares the loop so that `_count_node` is inlined once.
    for sweep in range(-1, len(schedule.seeds)):
        for node in range(len(run.parts)):
            origin = target = int64(run.parts[node])
            if sweep >= 0:
                target = _best_target(level, run, schedule, sweep, node, origin)
                if target == origin:
                    continue
            run.parts[node] = target
            run.cheapest[node] = 0
            # The node leaves its origin with sign -1, unless it is in no part yet, and enters with sign 1.
            first_sign = -1 if sweep >= 0 else 1
            for sign in range(first_sign, 2, 2):
                _count_node(level, run, schedule.limits, node, target if sign > 0 else origin, sign)
        _keep_if_best(run)
        if sweep >= 0:
            _update_prices(run, schedule, sweep)


@inlined
def _best_target(
    level: Level, run: SequentialRun, schedule: Schedule, sweep: int, node: int, origin: int
) -> int:
    """The part that gains most, with noise and prices, or `origin` if none gains."""
    cost_at_origin = run.costs[uint64(node), uint64(origin)]
    bits = mix(schedule.seeds[sweep], node)
    noise = schedule.temperatures[sweep] * LOGARITHMS[bits & 1023] >> FACTOR_BITS
    bound = (cost_at_origin & SHARES) + noise  # a target must cost less than this
    if run.over[uint64(origin)]:
        for column, limit in enumerate(schedule.limits):
            overload = max(run.loads[origin, column] - limit, 0)
            relief = min(_load(level, cost_at_origin, node, column), overload)
            bound += relief * run.prices[origin, column] >> SCALE_BITS
    if run.cheapest[uint64(node)] >= bound:
        return origin
    target = origin
    cheapest = ABOVE_ANY_COST
    for part in range(len(run.groups)):
        added = run.costs[node, part]
        cost = added & SHARES if part != origin else ABOVE_ANY_COST
        cheapest = min(cheapest, cost)
        if cost < bound and run.groups[part] == level.groups[node]:
            for column, limit in enumerate(schedule.limits):
                load = _load(level, added, node, column)
                excess = run.loads[part, column] + load - limit
                if load and excess > 0:
                    if excess > _fraction_of(limit, schedule.slacks[sweep]):
                        cost = bound  # this rules the part out
                        break
                    cost += min(load, excess) * run.prices[part, column] >> SCALE_BITS
            if cost < bound:
                target = part
                bound = cost
    run.cheapest[node] = cheapest
    return target


@inlined
def _fraction_of(limit: int, factor: int) -> int:
    """`limit × factor >> FACTOR_BITS`, in two halves so that the product cannot overflow."""
    return (limit >> FACTOR_BITS) * factor + ((limit & FACTOR_MASK) * factor >> FACTOR_BITS)


@inlined
def _load(level: Level, cost: int, node: int, column: int) -> int:
    """What a node adds to one load of a part in which it has this cost."""
    inbound = cost >> WEIGHT_BITS if column == INBOUND else 0
    return level.sums[node, column] + inbound


@inlined
def _count_node(
    level: Level, run: SequentialRun, limits: np.ndarray, node: int, part: int, sign: int
) -> None:
    """Put a node into a part (`sign` 1) or take it out (-1), and update what other nodes cost there."""
    added = run.costs[node, part]
    over = 0
    for column, limit in enumerate(limits):
        run.loads[part, column] += sign * _load(level, added, node, column)
        if run.loads[part, column] > limit:
            over += 1
    run.status[OVER] += over - run.over[part]
    run.status[CONNECTIVITY] += sign * (added & SHARES)
    run.over[part] = over

    # A bundle's cost falls on a destination only if it has no other in the part. So costs change only where
    # the part has at most one destination besides this node: for that one, or else for all pins.
    at = uint64(part)
    own_pin = ONE_PIN if sign < 0 else 0  # what the node has in `cells` and in `lone` before the change
    own_id = node if sign < 0 else 0
    for bundle in row(level.inbound, node):
        others = run.cells[at, bundle] - own_pin
        run.cells[at, bundle] += sign * ONE_PIN
        lone = run.lone[at, bundle] ^ own_id
        run.lone[at, bundle] ^= node
        if others < 2 * ONE_PIN and bundle < level.first_tally:
            saving = sign * (run.terms[bundle] - (others & SHARES))
            if others >= ONE_PIN:
                run.costs[uint64(lone), at] -= saving
                continue
            for other in row(level.destinations, bundle):
                _lower_cost(run, other, at, saving)
            run.costs[node, at] += saving  # the node saves nothing by its own presence
            for other, share in zip(row(level.sources, bundle), row_shares(level.sources, bundle)):
                _lower_cost(run, other, at, sign * share)
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        run.cells[at, bundle] += sign * share
        if run.cells[at, bundle] < 2 * ONE_PIN and bundle < level.first_tally:
            if run.cells[at, bundle] >= ONE_PIN:
                run.costs[run.lone[at, bundle], at] -= sign * share
                continue
            for other in row(level.destinations, bundle):
                _lower_cost(run, other, at, sign * share)


@inlined
def _lower_cost(run: SequentialRun, node: int, part: int, saving: int) -> None:
    cost = run.costs[node, part] - saving
    run.costs[node, part] = cost
    run.cheapest[node] = min(run.cheapest[node], cost & SHARES)


@inlined
def _keep_if_best(run: SequentialRun) -> None:
    status = run.status
    if not status[OVER] and status[CONNECTIVITY] < status[BEST]:
        status[BEST] = status[CONNECTIVITY]
        for node, part in enumerate(run.parts):
            run.best_parts[node] = part


@inlined
def _update_prices(run: SequentialRun, schedule: Schedule, sweep: int) -> None:
    for part in range(len(run.groups)):
        for column, limit in enumerate(schedule.limits):
            price = run.prices[part, column]
            if run.loads[part, column] > limit:
                price = (price * schedule.rises[sweep] >> FACTOR_BITS) + 1
            else:
                price = price * schedule.falls[sweep] >> FACTOR_BITS
            run.prices[part, column] = min(max(price, schedule.floors[column]), schedule.caps[column])
