"""Annealing of a placement: a part moves to another site, and any part there takes its place."""

import numpy as np

from torchhgp.runtime.jit import inlined, kernel

X, Y, CHIP = range(3)  # the columns of `spots`
HOPELESS = 12.0  # temperatures; a move that costs more would be taken once in 160,000 tries


@inlined
def _draw(state: np.ndarray) -> np.uint64:
    """SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _below(bits: np.uint64, count: int) -> np.int64:
    """A number in `range(count)` from the low 32 of the `bits`."""
    return np.int64(((bits & np.uint64(0xFFFFFFFF)) * np.uint64(count)) >> np.uint64(32))


@inlined
def _near(bits: np.uint64, hops: int, pitch: int, reach: int, side: int) -> np.int64:
    centre = int(np.uint32(hops) // np.uint32(pitch))  # unsigned division is the quicker
    first = max(centre - reach, 0)
    return first + _below(bits, min(centre + reach + 1, side) - first)


@inlined
def _added_hops(
    part: int,
    partner: int,
    x: int,
    y: int,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    spots: np.ndarray,
) -> float:
    """If `part` moves to `x`, `y`. Its link to the `partner` that takes its place keeps its length."""
    old_x, old_y, added = spots[part, X], spots[part, Y], 0.0
    for link in range(np.uint64(offsets[part]), np.uint64(offsets[part + 1])):
        other = np.uint32(neighbours[link])
        there_x, there_y = spots[other, X], spots[other, Y]
        change = abs(x - there_x) + abs(y - there_y) - abs(old_x - there_x) - abs(old_y - there_y)
        added += weights[link] * (change * (other != partner))
    return added


@inlined
def _added_crossings(
    part: int,
    partner: int,
    chip: int,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    spots: np.ndarray,
) -> float:
    added = 0.0
    for link in range(offsets[part], offsets[part + 1]):
        there = spots[neighbours[link], CHIP]
        if neighbours[link] != partner:
            added += weights[link] * (int(there != chip) - int(there != spots[part, CHIP]))
    return added


@kernel
def try_swaps(
    tries: int,
    temperature: float,
    reach: int,
    state: np.ndarray,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    needs: np.ndarray,
    movable: np.ndarray,
    room: np.ndarray,
    chips: np.ndarray,
    pitch: np.ndarray,
    sites: np.ndarray,
    holders: np.ndarray,
    spots: np.ndarray,
) -> int:
    """Try moves of up to `reach` tiles along each axis, and count those taken. O(tries × degree).

    A move that changes the traffic between chips is judged by that alone, and never raises it.
    `room` is [columns, rows, slots], `chips` [columns, rows], and `holders` has each site's part, or -1.
    """
    columns, rows, slots = room.shape
    rooms, taken = room.ravel(), 0
    for _ in range(tries):
        first, second = _draw(state), _draw(state)
        part = movable[_below(first, len(movable))]
        home = sites[part]
        column = _near(second, spots[part, X], pitch[X], reach, columns)
        row = _near(second >> np.uint64(32), spots[part, Y], pitch[Y], reach, rows)
        site = (column * rows + row) * slots + _below(first >> np.uint64(32), slots)
        x, y, chip, partner = column * pitch[X], row * pitch[Y], chips[column, row], holders[site]
        old_x, old_y, old_chip = spots[part, X], spots[part, Y], spots[part, CHIP]
        if (x == old_x and y == old_y) or rooms[site] < needs[part]:
            continue
        if partner >= 0 and rooms[home] < needs[partner]:
            continue
        crossings = 0.0
        if chip != old_chip:
            crossings = _added_crossings(part, partner, chip, offsets, neighbours, weights, spots)
            if partner >= 0:
                crossings += _added_crossings(partner, part, old_chip, offsets, neighbours, weights, spots)
        if crossings > 0:
            continue
        if crossings == 0:
            hops = _added_hops(part, partner, x, y, offsets, neighbours, weights, spots)
            if partner >= 0:
                hops += _added_hops(partner, part, old_x, old_y, offsets, neighbours, weights, spots)
            if hops > HOPELESS * temperature:
                continue
            if hops > 0 and _below(_draw(state), 2**31) >= 2**31 * np.exp(-hops / temperature):
                continue
        sites[part], holders[site], holders[home] = site, part, partner
        spots[part, X], spots[part, Y], spots[part, CHIP] = x, y, chip
        if partner >= 0:
            sites[partner] = home
            spots[partner, X], spots[partner, Y], spots[partner, CHIP] = old_x, old_y, old_chip
        taken += 1
    return taken
