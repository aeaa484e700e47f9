"""The paper's events, which tell whether each prefix of a sequence of moves keeps every limit.

An event is one change of one load, so no state after a move is ever built. A *step* is a move's place in the
sequence, and `kernels/level.py` defines loads, cells and tallies.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchhgp.kernels.interface import Kernels, Moves
from torchhgp.kernels.level import INBOUND, ONE_PIN, Level, Rows, owners


class Events(NamedTuple):
    """At move `steps[i]`, the load in `slots[i]` changes by `changes[i]`."""

    slots: Tensor  # part × columns + column
    steps: Tensor
    changes: Tensor


def part_loads(level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, num_parts: int) -> Tensor:
    """The loads of the parts, [parts, columns]. `counts` is from the kernel `pin_counts`."""
    sums = [column.new_zeros(num_parts).index_add_(0, parts, column) for column in level.sums.T]
    loads = torch.stack(sums, dim=1)
    bundles = owners(counts)
    slots = _slots(level, counts.ids.long(), bundles)
    loads.view(-1).index_add_(0, slots, _load(level, bundles, counts.shares))
    return loads


def sum_events(level: Level[Tensor], parts: Tensor, moves: Moves[Tensor]) -> Events:
    """The paper's size events: a node takes its sums from one part to the other."""
    sums = level.sums.index_select(0, moves.nodes)
    ends = _origins_and_targets(parts, moves)
    slots = ends[:, :, None] * sums.shape[1] + torch.arange(sums.shape[1], device=ends.device)
    steps = torch.arange(len(ends), device=ends.device)[:, None, None].expand_as(slots)
    return Events(slots.flatten(), steps.flatten(), torch.stack([-sums, sums], dim=1).flatten())


def bundle_events(
    level: Level[Tensor],
    counts: Rows[Tensor],
    parts: Tensor,
    num_parts: int,
    moves: Moves[Tensor],
    kernels: Kernels,
) -> Events:
    """The paper's inbound events: a pin changes two cells, and a cell's change may change a load."""
    bundles, steps, amounts = _moving_pins(level, moves, kernels)
    keys = bundles[:, None] * num_parts + _origins_and_targets(parts, moves).index_select(0, steps)
    keys, order = torch.sort(keys.flatten(), stable=True)  # by bundle, part and step
    pins = order >> 1  # each pin has two keys
    steps, bundles = steps.index_select(0, pins), bundles.index_select(0, pins)
    cell_changes = torch.stack([-amounts, amounts], dim=1).flatten().index_select(0, order)
    cells = _cells_at(counts, num_parts, keys) + _running_totals(keys, cell_changes)
    changes = _load(level, bundles, cells) - _load(level, bundles, cells - cell_changes)
    kept = changes.nonzero().flatten()
    return Events(_slots(level, keys[kept] % num_parts, bundles[kept]), steps[kept], changes[kept])


def violations(events: Events, loads: Tensor, limits: Tensor, count: int) -> Tensor:
    """How many more loads are over their limits after each of `count` moves than before the first."""
    order = torch.sort(events.slots * count + events.steps).indices
    slots, steps, changes = (field.index_select(0, order) for field in events)
    excess = (loads - limits).flatten().index_select(0, slots) + _running_totals(slots, changes)
    # A flip is 1 where an event takes a load over its limit, and -1 where it brings one back. Within one
    # move a load may do both, and those flips cancel, whatever their order.
    flips = (excess > 0).double() - (excess > changes).double()
    steps, order = torch.sort(steps)
    offsets = torch.searchsorted(steps, torch.arange(count + 1, device=steps.device))
    # `segment_reduce` takes floats only. Whole numbers this small add exactly, in any order.
    return torch.segment_reduce(flips[order], "sum", offsets=offsets, unsafe=True).long().cumsum(0)


def _origins_and_targets(parts: Tensor, moves: Moves[Tensor]) -> Tensor:
    """The two parts of each move: [moves, 2]."""
    return torch.stack([parts.index_select(0, moves.nodes), moves.targets], dim=1).long()


def _moving_pins(level: Level[Tensor], moves: Moves[Tensor], kernels: Kernels) -> tuple[Tensor, ...]:
    """The moving pins that loads depend on, by step: each one's bundle, step, and amount in a cell."""
    inbound = kernels.take_rows(level.inbound, moves.nodes)
    bundles = inbound.ids.long()
    steps = owners(inbound)
    amounts = torch.full_like(steps, ONE_PIN)
    if level.first_tally == len(level.weights):
        return bundles, steps, amounts  # sources count only in tallies
    outbound = kernels.take_rows(level.outbound, moves.nodes)
    tallied = (outbound.ids >= level.first_tally).nonzero().flatten()
    steps, order = torch.sort(torch.cat([steps, owners(outbound)[tallied]]), stable=True)
    bundles = torch.cat([bundles, outbound.ids[tallied]])
    amounts = torch.cat([amounts, outbound.shares[tallied]])
    return bundles[order], steps, amounts[order]


def _cells_at(counts: Rows[Tensor], num_parts: int, keys: Tensor) -> Tensor:
    """The cell of each key, which is bundle × `num_parts` + part. A cell that `counts` lacks is 0."""
    present = owners(counts) * num_parts + counts.ids
    places = torch.searchsorted(present, keys).clamp_(max=len(present) - 1)
    return counts.shares.index_select(0, places) * (present.index_select(0, places) == keys)


def _running_totals(keys: Tensor, values: Tensor) -> Tensor:
    """A `cumsum` that starts again with each run of equal keys."""
    runs = torch.diff(keys, prepend=keys[:1]).bool().cumsum(0)
    # torch has no segmented scan, so this subtracts the sum of all earlier runs from a plain one.
    run_sums = torch.zeros_like(values).index_add_(0, runs, values)
    return values.cumsum(0) - (run_sums.cumsum(0) - run_sums).index_select(0, runs)


def _slots(level: Level[Tensor], parts: Tensor, bundles: Tensor) -> Tensor:
    """The slot of the load that each bundle counts toward in each part."""
    measures = level.measures.index_select(0, bundles)
    return parts * level.sums.shape[1] + torch.where(measures > 0, measures, INBOUND)


def _load(level: Level[Tensor], bundles: Tensor, cells: Tensor) -> Tensor:
    """What each bundle adds to its column in a part where it has this cell."""
    reached = cells >= ONE_PIN
    inbound = level.multiplicities.index_select(0, bundles) * reached
    if level.first_tally == len(level.weights):
        return inbound
    costs = torch.where(reached, level.weights.index_select(0, bundles), cells)
    return torch.where(bundles >= level.first_tally, costs, inbound)
