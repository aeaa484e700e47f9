"""Pairing nodes without ratings: lining them up, and matching each with the next."""

import torch
from torch import Tensor

from torchhgp.kernels.coarsening.unions_cuda import pairs_fit
from torchhgp.kernels.common.arrays_cuda import ids_below
from torchhgp.kernels.common.rows_cuda import sum_rows
from torchhgp.kernels.interface import LOG_BITS, TWIN_BIAS, Line
from torchhgp.kernels.level import Level, lengths


def line_up_twins(level: Level[Tensor], classes: Tensor, scales: Tensor, fewest: Tensor) -> Line[Tensor]:
    ties, rivals = sum_rows(level.inbound, level.weights * scales), sum_rows(level.outbound, scales, True)
    sizes, rivals = (
        torch.zeros_like(ties).index_add_(0, classes, each) for each in (torch.ones_like(ties), rivals)
    )
    sizes *= ties > rivals // (TWIN_BIAS * sizes).clamp(min=1)
    sent = sum_rows(level.outbound, torch.ones_like(scales), by_shares=True)
    # The exponent and first bits of an exact float64.
    ranks = ((sent + 1).double().view(torch.int64) >> (52 - LOG_BITS)) - (1023 << LOG_BITS)
    keys = classes.long()
    return _line(sizes.index_select(0, classes) > fewest.clamp(min=1), (keys << 6 + LOG_BITS) + ranks, keys)


def line_up_two_hop(level: Level[Tensor], mates: Tensor, best: Tensor) -> Line[Tensor]:
    nodes = ids_below(len(mates), mates.device)
    last = torch.full_like(nodes, -1)
    for rows in (level.outbound, level.inbound):
        if len(rows.ids):
            last = torch.where(lengths(rows) > 0, rows.ids[(rows.offsets[1:] - 1).clamp(min=0)], last)
    keys = torch.where(best != nodes, best, len(nodes) + last.long())
    return _line((mates == nodes) & ((best != nodes) | (last >= 0)), keys, keys)


def _line(chosen: Tensor, ranks: Tensor, keys: Tensor) -> Line[Tensor]:
    nodes = chosen.nonzero().flatten()
    nodes = nodes[ranks[nodes].argsort(stable=True)]
    return Line(nodes.int(), keys[nodes])


def pair_in_line(
    level: Level[Tensor], loads: Tensor, limits: Tensor, mates: Tensor, line: Line[Tensor]
) -> Tensor:
    """All neighbours in the line are tried, since picking out every other pair would take a wait."""
    first, second = line.nodes[:-1], line.nodes[1:]
    runs = torch.diff(line.keys, prepend=line.keys[:1]).bool().cumsum(0)
    ranks = torch.arange(len(runs), device=runs.device) - torch.searchsorted(runs, runs)
    matched = pairs_fit(level, loads, limits, first, second) & (ranks[1:] & 1).bool()
    partners = line.nodes.clone()
    partners[:-1] = torch.where(matched, second, first)
    partners[1:] = torch.where(matched, first, partners[1:])
    return mates.index_put((line.nodes,), partners)
