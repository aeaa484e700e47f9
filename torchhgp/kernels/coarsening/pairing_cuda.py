"""Pairing nodes without ratings: they are put in a line, and each is matched with the next."""

import torch
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cuda import pairs_fit
from torchhgp.kernels.common.arrays_cuda import ids_below
from torchhgp.kernels.common.rows_cuda import sum_rows
from torchhgp.kernels.interface import RANK_BITS, TWIN_BIAS, Line
from torchhgp.kernels.level import Level, lengths


def line_up_twins(level: Level[Tensor], classes: Tensor, scales: Tensor, fewest: Tensor) -> Line[Tensor]:
    inbound_ratings = sum_rows(level.inbound, level.weights * scales)
    outbound_ratings = sum_rows(level.outbound, scales, by_shares=True)
    # A class's totals are kept at its first node. A class of size 0 stays out of the line.
    sizes = torch.zeros_like(inbound_ratings).index_add_(0, classes, torch.ones_like(inbound_ratings))
    outbound_ratings = torch.zeros_like(inbound_ratings).index_add_(0, classes, outbound_ratings)
    sizes *= inbound_ratings > outbound_ratings // (TWIN_BIAS * sizes).clamp(min=1)
    sent = sum_rows(level.outbound, torch.ones_like(scales), by_shares=True)
    # A rank is the exponent and the first RANK_BITS of the mantissa of an exact float64.
    ranks = ((sent + 1).double().view(torch.int64) >> (52 - RANK_BITS)) - (1023 << RANK_BITS)
    keys = classes.long()
    chosen = sizes.index_select(0, classes) > fewest.clamp(min=1)
    return _line(chosen, (keys << (6 + RANK_BITS)) + ranks, keys)  # the exponent is below 2^6


def line_up_two_hop(level: Level[Tensor], mates: Tensor, best: Tensor) -> Line[Tensor]:
    nodes = ids_below(len(mates), mates.device)
    last_bundles = torch.full_like(nodes, -1)
    for rows in (level.outbound, level.inbound):
        if len(rows.ids):
            last_bundles = torch.where(
                lengths(rows) > 0, rows.ids[(rows.offsets[1:] - 1).clamp(min=0)], last_bundles
            )
    keys = torch.where(best != nodes, best, len(nodes) + last_bundles.long())
    return _line((mates == nodes) & ((best != nodes) | (last_bundles >= 0)), keys, keys)


def _line(chosen: Tensor, ranks: Tensor, keys: Tensor) -> Line[Tensor]:
    """The `chosen` nodes in the stable order of their `ranks`, with their `keys`."""
    nodes = chosen.nonzero().flatten()
    nodes = nodes[ranks[nodes].argsort(stable=True)]
    return Line(nodes.int(), keys[nodes])


def pair_in_line(
    level: Level[Tensor], loads: Tensor, limits: Tensor, mates: Tensor, line: Line[Tensor]
) -> Tensor:
    """Checks every two adjacent nodes of the line, since picking out every second pair would take a wait."""
    first, second = line.nodes[:-1], line.nodes[1:]
    runs = torch.diff(line.keys, prepend=line.keys[:1]).bool().cumsum(0)
    places_in_run = torch.arange(len(runs), device=runs.device) - torch.searchsorted(runs, runs)
    matched = pairs_fit(level, loads, limits, first, second) & (places_in_run[1:] & 1).bool()
    partners = line.nodes.clone()
    partners[:-1] = torch.where(matched, second, first)
    partners[1:] = torch.where(matched, first, partners[1:])
    return mates.index_put((line.nodes,), partners)
