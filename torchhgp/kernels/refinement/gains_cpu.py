"""How far connectivity falls when a node moves: in isolation, and after the moves before it in a sequence.

A node's *saving* is what its bundles cost in its own part only because of it. Its *affinity* to another part
is how much less they cost there than in an empty part. So a move gains the saving, less the cost in an empty
part, plus the affinity to the target.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.common.primitives_cpu import row, row_shares, uint64
from torchhgp.kernels.common.rows_cpu import group_by, take_rows, transpose
from torchhgp.kernels.interface import Moves
from torchhgp.kernels.level import ONE_PIN, Level, Rows
from torchhgp.runtime.jit import inlined
from torchhgp.runtime.threads import over_chunks, over_rows, split_rows
from torchhgp.runtime.work_queue import shared

# A node's affinity to its own part starts here and stays below 0, so that part never becomes a target.
OWN_AFFINITY = -2 * ONE_PIN


@inlined
def _cost(cell: int, weight: int) -> int:
    return weight if cell >= ONE_PIN else cell


@inlined
def _added_cost(cell: int, pin: int, weight: int) -> int:
    """How much more a bundle costs in a part once `pin` is added to its cell there."""
    return _cost(cell + pin, weight) - _cost(cell, weight)


def best_moves(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, rooms: Tensor, part_groups: Tensor
) -> tuple[Tensor, Tensor]:
    arrays = host(level)
    savings = np.empty(len(parts), np.int64)
    members = host(group_by(parts, len(rooms)))
    by_part = host(transpose(counts, len(rooms)))
    degree = 1 + len(level.inbound.ids) // max(len(parts), 1)
    over_rows(_savings, members.offsets, arrays, members, by_part, savings, cost=2 * degree)

    targets = host(parts).copy()
    gains = np.zeros(len(parts), np.int64)
    inputs = arrays, host(counts), savings, host(rooms), host(part_groups)
    work = arrays.inbound.offsets + arrays.outbound.offsets
    cost = 5 + len(counts.ids) // max(len(level.weights), 1)
    over_rows(_best_moves, work, *inputs, targets, gains, cost=cost)
    return tensor(targets), tensor(gains)


@shared
def _savings(start: int, stop: int, level: Level, members: Rows, by_part: Rows, savings: np.ndarray) -> None:
    """Each node's saving. It goes part by part, so that one table holds all the cells that its nodes read."""
    cells = np.empty(len(level.weights), np.int64)
    for part in range(start, stop):
        for bundle, cell in zip(row(by_part, part), row_shares(by_part, part)):
            cells[bundle] = cell
        for node in row(members, part):
            saving = 0
            for bundle in row(level.inbound, node):
                if bundle < level.first_tally:
                    saving += _added_cost(cells[bundle] - ONE_PIN, ONE_PIN, level.weights[bundle])
            for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
                if bundle < level.first_tally and cells[bundle] < ONE_PIN:
                    saving += share
            savings[node] = saving


@shared
def _best_moves(
    start: int,
    stop: int,
    level: Level,
    counts: Rows,
    savings: np.ndarray,
    rooms: np.ndarray,
    part_groups: np.ndarray,
    targets: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Each node's best open part, and its gain. `targets` starts as the nodes' own parts."""
    affinities = np.zeros(len(rooms), np.int64)
    touched = np.empty(len(rooms) + 1, np.uint32)
    for node in range(start, stop):
        if savings[node] == 0:
            continue
        origin = targets[node]
        affinities[origin] = OWN_AFFINITY
        count, base_gain = _fill_affinities(level, counts, node, savings[node], affinities, touched)
        affinities[origin] = 0
        best, best_gain = origin, 0
        for position in range(count):
            part = touched[position]
            gain = base_gain + affinities[part]
            affinities[part] = 0
            better = gain > best_gain or (gain == best_gain > 0 and part > best)
            if better and _is_open(level, rooms, part_groups, node, part):
                best, best_gain = part, gain
        targets[node], gains[node] = best, best_gain


@inlined
def _fill_affinities(
    level: Level, counts: Rows, node: int, gain: int, affinities: np.ndarray, touched: np.ndarray
) -> tuple[int, int]:
    """Add up the node's affinities, and list the parts that have one in `touched`. `gain` is its saving.

    Returns the number of those parts, and the gain at an affinity of 0. It stops once no part can gain.
    """
    count = strongest = 0
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if bundle < level.first_tally:
            gain -= share
            for part, cell in zip(row(counts, bundle), row_shares(counts, bundle)):
                if cell >= ONE_PIN:
                    count = _add_affinity(part, share, affinities, touched, count)
                    strongest = max(strongest, affinities[part])
    for bundle in row(level.inbound, node):
        if gain + strongest <= 0:
            break
        weight = level.weights[bundle]
        if bundle < level.first_tally and weight:
            gain -= weight
            for part, cell in zip(row(counts, bundle), row_shares(counts, bundle)):
                count = _add_affinity(part, _cost(cell, weight), affinities, touched, count)
                strongest = max(strongest, affinities[part])
    return count, gain


@inlined
def _add_affinity(part: int, amount: int, affinities: np.ndarray, touched: np.ndarray, count: int) -> int:
    """Returns the new count of `touched`. `amount` is above 0, so a part is counted once, with no branch."""
    before = affinities[part]
    affinities[part] = before + amount
    touched[uint64(count)] = part
    return count + (before == 0)


@inlined
def _is_open(level: Level, rooms: np.ndarray, part_groups: np.ndarray, node: int, part: int) -> bool:
    """Whether the part is of the node's group, and has room for its `sums`."""
    fits = part_groups[part] == level.groups[node]
    for column in range(rooms.shape[1]):
        fits &= level.sums[node, column] <= rooms[part, column]
    return fits


def gains_in_sequence(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, num_parts: int, moves: Moves[Tensor]
) -> Tensor:
    """Bundles do not interact, so each replays the moves of its own pins, and the gains are added up."""
    inbound, outbound = (
        host(transpose(take_rows(rows, moves.nodes), len(level.weights)))
        for rows in (level.inbound, level.outbound)
    )
    bounds = split_rows((inbound.offsets + outbound.offsets)[: level.first_tally + 1], cost=10)
    gains = np.zeros((len(bounds) - 1, len(moves.nodes)), np.int64)
    origins = host(parts).take(host(moves.nodes))
    inputs = host(level.weights), host(counts), inbound, outbound, origins, host(moves.targets), num_parts
    over_chunks(_replay, len(gains), bounds, *inputs, gains)
    return tensor(gains.sum(axis=0))


@shared
def _replay(
    chunk: int,
    _: int,
    bounds: np.ndarray,
    weights: np.ndarray,
    counts: Rows,
    inbound: Rows,
    outbound: Rows,
    origins: np.ndarray,
    targets: np.ndarray,
    num_parts: int,
    gains: np.ndarray,
) -> None:
    """Add what each move gains on a chunk's bundles to the chunk's row of `gains`.

    `inbound` and `outbound` hold, for each bundle, the moves of its destinations and of its sources. Both are
    sorted, so merging them gives the order of the sequence.
    """
    cells = np.zeros(num_parts, np.int64)
    for bundle in range(bounds[chunk], bounds[chunk + 1]):
        destination_moves, source_moves = row(inbound, bundle), row(outbound, bundle)
        if len(destination_moves) + len(source_moves) == 0:
            continue
        for part, cell in zip(row(counts, bundle), row_shares(counts, bundle)):
            cells[part] = cell
        destination = source = 0
        while destination < len(destination_moves) or source < len(source_moves):
            if source == len(source_moves) or (
                destination < len(destination_moves) and destination_moves[destination] < source_moves[source]
            ):
                move, pin = destination_moves[destination], ONE_PIN
                destination += 1
            else:
                move, pin = source_moves[source], row_shares(outbound, bundle)[source]
                source += 1
            gains[chunk, move] += _move_pin(cells, origins[move], targets[move], pin, weights[bundle])
        for part in row(counts, bundle):
            cells[part] = 0
        for moved in (destination_moves, source_moves):
            for move in moved:
                cells[targets[move]] = 0


@inlined
def _move_pin(cells: np.ndarray, origin: int, target: int, pin: int, weight: int) -> int:
    """Move a pin between the cells of its bundle, and return the gain."""
    cells[origin] -= pin
    gain = _added_cost(cells[origin], pin, weight) - _added_cost(cells[target], pin, weight)
    cells[target] += pin
    return gain
