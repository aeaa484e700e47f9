"""How far connectivity falls when a node moves: alone, and after the moves before it in a sequence."""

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

HOME_TIE = -2 * ONE_PIN  # stays below 0 whatever is added, so a node's own part is never touched or strongest


@inlined
def _cost(cell: int, weight: int) -> int:
    return weight if cell >= ONE_PIN else cell


@inlined
def _rise(cell: int, pin: int, weight: int) -> int:
    """How much more a bundle costs in a part once `pin` is added to its cell there."""
    return _cost(cell + pin, weight) - _cost(cell, weight)


def best_moves(
    level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, rooms: Tensor, part_groups: Tensor
) -> tuple[Tensor, Tensor]:
    """A node gains its saving, less what its bundles cost in an empty part, plus its *tie* to the target:
    the share of that cost that the target pays already."""
    arrays, savings = host(level), np.empty(len(parts), np.int64)
    members, by_part = host(group_by(parts, len(rooms))), host(transpose(counts, len(rooms)))
    degree = 1 + len(level.inbound.ids) // max(len(parts), 1)
    over_rows(_savings, members.offsets, arrays, members, by_part, savings, cost=2 * degree)
    targets, gains = host(parts).copy(), np.zeros(len(parts), np.int64)
    arguments = arrays, host(counts), savings, host(rooms), host(part_groups), targets, gains
    cost = 5 + len(counts.ids) // max(len(level.weights), 1)
    over_rows(_best_moves, arrays.inbound.offsets + arrays.outbound.offsets, *arguments, cost=cost)
    return tensor(targets), tensor(gains)


@shared
def _savings(start: int, stop: int, level: Level, members: Rows, by_part: Rows, savings: np.ndarray) -> None:
    """Part by part, so that one table holds all the cells that its nodes read."""
    cells = np.empty(len(level.weights), np.int64)
    for part in range(start, stop):
        for bundle, cell in zip(row(by_part, part), row_shares(by_part, part)):
            cells[bundle] = cell
        for node in row(members, part):
            saving = 0
            for bundle in row(level.inbound, node):
                if bundle < level.first_tally:
                    saving += _rise(cells[bundle] - ONE_PIN, ONE_PIN, level.weights[bundle])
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
    ties, touched = np.zeros(len(rooms), np.int64), np.empty(len(rooms) + 1, np.uint32)
    for node in range(start, stop):
        if savings[node] == 0:
            continue
        home = targets[node]
        ties[home] = HOME_TIE
        count, untied_gain = _fill_ties(level, counts, node, savings[node], ties, touched)
        ties[home], best, best_gain = 0, home, 0
        for position in range(count):
            part = touched[position]
            gain, ties[part] = untied_gain + ties[part], 0
            better = gain > best_gain or (gain == best_gain > 0 and part > best)
            if better and _is_open(level, rooms, part_groups, node, part):
                best, best_gain = part, gain
        targets[node], gains[node] = best, best_gain


@inlined
def _fill_ties(
    level: Level, counts: Rows, node: int, gain: int, ties: np.ndarray, touched: np.ndarray
) -> tuple[int, int]:
    """Returns the number of parts touched, and the gain at a tie of 0. It stops once no part can gain."""
    count = strongest = 0
    for bundle, share in zip(row(level.outbound, node), row_shares(level.outbound, node)):
        if bundle < level.first_tally:
            gain -= share
            for part, cell in zip(row(counts, bundle), row_shares(counts, bundle)):
                if cell >= ONE_PIN:
                    count = _tie(part, share, ties, touched, count)
                    strongest = max(strongest, ties[part])
    for bundle in row(level.inbound, node):
        if gain + strongest <= 0:
            break
        weight = level.weights[bundle]
        if bundle < level.first_tally and weight:
            gain -= weight
            for part, cell in zip(row(counts, bundle), row_shares(counts, bundle)):
                count = _tie(part, _cost(cell, weight), ties, touched, count)
                strongest = max(strongest, ties[part])
    return count, gain


@inlined
def _tie(part: int, amount: int, ties: np.ndarray, touched: np.ndarray, count: int) -> int:
    """`amount` is above 0, so a part enters `touched` once."""
    before = ties[part]
    ties[part], touched[uint64(count)] = before + amount, part
    return count + (before == 0)


@inlined
def _is_open(level: Level, rooms: np.ndarray, part_groups: np.ndarray, node: int, part: int) -> bool:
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
    homes = host(parts).take(host(moves.nodes))
    arguments = host(level.weights), host(counts), inbound, outbound, homes, host(moves.targets), num_parts
    over_chunks(_replay, len(gains), bounds, *arguments, gains)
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
    homes: np.ndarray,
    targets: np.ndarray,
    num_parts: int,
    gains: np.ndarray,
) -> None:
    """`inbound` and `outbound` hold, for each bundle, the moves of its destinations and of its sources."""
    cells = np.zeros(num_parts, np.int64)
    for bundle in range(bounds[chunk], bounds[chunk + 1]):
        first, second = row(inbound, bundle), row(outbound, bundle)
        if len(first) + len(second) == 0:
            continue
        for part, cell in zip(row(counts, bundle), row_shares(counts, bundle)):
            cells[part] = cell
        one = other = 0
        while one < len(first) or other < len(second):
            if other == len(second) or (one < len(first) and first[one] < second[other]):
                move, pin = first[one], ONE_PIN
                one += 1
            else:
                move, pin = second[other], row_shares(outbound, bundle)[other]
                other += 1
            gains[chunk, move] += _move_pin(cells, homes[move], targets[move], pin, weights[bundle])
        for part in row(counts, bundle):
            cells[part] = 0
        for moved in (first, second):
            for move in moved:
                cells[targets[move]] = 0


@inlined
def _move_pin(cells: np.ndarray, home: int, target: int, pin: int, weight: int) -> int:
    cells[home] -= pin
    gain = _rise(cells[home], pin, weight) - _rise(cells[target], pin, weight)
    cells[target] += pin
    return gain
