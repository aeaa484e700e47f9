"""The inner loop of annealing a placement: a part moves to another site, and swaps with any part there."""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.jit import inlined, kernel

X, Y, CHIP = range(3)  # the columns of `locations`
WEIGHT_UNIT = 2.0**-30  # of the heaviest link; a weight in these units fits 32 bits
MAX_LOSS = 12.0  # in temperatures; a worse move would be taken once in 160,000 tries, so it gets no draw


class SwapTables(NamedTuple):
    """A placement problem, as `placing/problem.py` describes it, and the solution that swaps change."""

    offsets: np.ndarray  # this and the next two are the graph of parts, in CSR form
    neighbours: np.ndarray
    weights: np.ndarray
    whole_weights: np.ndarray  # int32: the weights in multiples of `WEIGHT_UNIT`
    opposites: np.ndarray  # int64 [2 × links]: where each link is listed at its other end
    far_x: np.ndarray  # int32 [2 × links]: the x of the part at each link's other end, as in `locations`
    far_y: np.ndarray  # and its y
    sizes: np.ndarray  # int64 [parts]
    movable: np.ndarray  # int64: the parts that moves are drawn for
    capacity: np.ndarray  # int64 [sites]: the largest part that may move to each site
    chips: np.ndarray  # int64 [columns, rows]: the chip of each tile
    pitch: np.ndarray  # int64 [2]: the hops between columns, and between rows
    sites: np.ndarray  # int64 [parts]
    occupants: np.ndarray  # int64 [sites]: the part at each site, or -1
    locations: np.ndarray  # int32 [parts, 3]: the x, y and chip of each part's site
    random_state: np.ndarray  # uint64 [1]


@kernel
@inlined
def try_swaps(tables: SwapTables, tries: int, temperature: float, radius: int) -> int:
    """Try moves of up to `radius` tiles along each axis, and count those taken. O(tries × degree).

    A move that changes the traffic between chips is taken if it lowers that traffic. Any other move is
    judged on its hops, by the Metropolis rule.
    """
    locations, pitch = tables.locations, tables.pitch
    columns, rows = tables.chips.shape
    slots = len(tables.capacity) // (columns * rows)
    taken = 0
    for _ in range(tries):
        # Each half of a draw makes one choice.
        part_and_slot = _random_bits(tables.random_state)
        column_and_row = _random_bits(tables.random_state)
        part = tables.movable[_random_below(part_and_slot, len(tables.movable))]
        slot = _random_below(part_and_slot >> np.uint64(32), slots)
        old_x, old_y, old_chip = locations[part, X], locations[part, Y], locations[part, CHIP]
        column = _random_near(column_and_row, old_x, pitch[X], radius, columns)
        row = _random_near(column_and_row >> np.uint64(32), old_y, pitch[Y], radius, rows)

        x, y, chip = column * pitch[X], row * pitch[Y], tables.chips[column, row]
        old_site = tables.sites[part]
        site = (column * rows + row) * slots + slot
        partner = tables.occupants[site]
        if (x == old_x and y == old_y) or tables.capacity[site] < tables.sizes[part]:
            continue
        if partner >= 0 and tables.capacity[old_site] < tables.sizes[partner]:
            continue

        crossings = 0.0
        if chip != old_chip:
            crossings = _added_crossings(tables, part, partner, chip)
            if partner >= 0:
                crossings += _added_crossings(tables, partner, part, old_chip)
        if crossings > 0:
            continue
        if crossings == 0:
            hops = _added_hops(tables, part, partner, x, y)
            if partner >= 0:
                hops += _added_hops(tables, partner, part, old_x, old_y)
            if hops > MAX_LOSS * temperature:
                continue
            if hops > 0:
                draw = _random_below(_random_bits(tables.random_state), 2**31)
                if draw >= 2**31 * np.exp(-hops / temperature):
                    continue

        tables.occupants[site], tables.occupants[old_site] = part, partner
        _move(tables, part, site, x, y, chip)
        if partner >= 0:
            _move(tables, partner, old_site, old_x, old_y, old_chip)
        taken += 1
    return taken


@inlined
def _added_hops(tables: SwapTables, part: int, partner: int, x: int, y: int) -> float:
    """The rise in hops if `part` moves to `x`, `y`. Its link to its `partner` in a swap keeps its length."""
    old_x, old_y = tables.locations[part, X], tables.locations[part, Y]
    new_x, new_y = np.int32(x), np.int32(y)
    added = 0
    # This is the hottest loop. It reads its arrays in order and adds integers, so the compiler vectorises it.
    for link in range(np.uint64(tables.offsets[part]), np.uint64(tables.offsets[part + 1])):
        far_x, far_y = tables.far_x[link], tables.far_y[link]
        change = _gap(new_x, far_x) + _gap(new_y, far_y) - _gap(old_x, far_x) - _gap(old_y, far_y)
        change = np.int32(change * (tables.neighbours[link] != np.int32(partner)))
        added += np.int64(tables.whole_weights[link]) * change
    return added * WEIGHT_UNIT


@inlined
def _gap(first: np.int32, second: np.int32) -> np.int32:
    return abs(np.int32(first - second))


@inlined
def _move(tables: SwapTables, part: int, site: int, x: int, y: int, chip: int) -> None:
    tables.sites[part] = site
    tables.locations[part, X], tables.locations[part, Y], tables.locations[part, CHIP] = x, y, chip
    for link in range(np.uint64(tables.offsets[part]), np.uint64(tables.offsets[part + 1])):
        opposite = np.uint64(tables.opposites[link])
        tables.far_x[opposite], tables.far_y[opposite] = x, y


@inlined
def _added_crossings(tables: SwapTables, part: int, partner: int, chip: int) -> float:
    """The rise in traffic between chips if `part` moves to `chip`. Its link to `partner` still crosses."""
    old_chip = tables.locations[part, CHIP]
    added = 0.0
    for link in range(tables.offsets[part], tables.offsets[part + 1]):
        other = tables.neighbours[link]
        if other != partner:
            other_chip = tables.locations[other, CHIP]
            added += tables.weights[link] * (int(other_chip != chip) - int(other_chip != old_chip))
    return added


@inlined
def _random_bits(state: np.ndarray) -> np.uint64:
    """The next 64 bits of the generator SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _random_below(bits: np.uint64, count: int) -> np.int64:
    """A number in `range(count)`, from the low 32 of the `bits`."""
    return np.int64(((bits & np.uint64(0xFFFFFFFF)) * np.uint64(count)) >> np.uint64(32))


@inlined
def _random_near(bits: np.uint64, position: int, pitch: int, radius: int, count: int) -> np.int64:
    """One of `count` columns (or rows), at most `radius` from the one that is `position` hops along."""
    centre = int(np.uint32(position) // np.uint32(pitch))  # Unsigned division is quicker.
    start = max(centre - radius, 0)
    stop = min(centre + radius + 1, count)
    return start + _random_below(bits, stop - start)
