"""The operations that make one pass over a level's nodes or bundles. On a GPU, torch does them well."""

import torch
from torch import Tensor

from torchhgp.kernels.common.rows_cuda import group_by
from torchhgp.kernels.interface import SAMPLE_STEP, Merged, Scaling, Totals
from torchhgp.kernels.level import INBOUND, SCALE_BITS, Level, Parts, Rows, degrees, lengths, part_groups


def totals(level: Level[Tensor]) -> Totals:
    columns = level.sums.shape[1]
    is_tally = (level.measures > 0).long()
    loads = level.sums.sum(0).index_add_(0, level.measures, level.weights * is_tally)
    loads[INBOUND] += level.multiplicities.sum()
    tallies = torch.zeros_like(loads).index_add_(0, level.measures, is_tally)
    counts = torch.stack([level.weights[: level.first_tally].sum(), (degrees(level) > 0).sum()])
    weight, connected, *rest = torch.cat([counts, loads, tallies]).tolist()  # in one wait
    return Totals(weight, connected, rest[:columns], rest[columns:])


def bundle_scales(level: Level[Tensor], scaling: Scaling) -> Tensor:
    one = 1 << SCALE_BITS
    degree = scaling.degree
    widths = lengths(level.destinations)
    pins = widths + (lengths(level.sources) > 0)
    divisors = (pins - 1 if scaling.per_pin else torch.ones_like(pins)).clamp(1, one)
    # Every device rounds a float64 square root correctly.
    scales = (one * one // divisors).double().sqrt().long() if scaling.root else one // divisors
    if degree:
        fan_ins = lengths(level.inbound).index_select(0, _middles(level.destinations))
        fan_ins = torch.where(widths > degree, fan_ins, 0).clamp(min=degree)
        bundles = torch.arange(len(scales), device=scales.device)
        draws = (bundles * SAMPLE_STEP + (scaling.seed & 0xFFFFFFFF)) & 0xFFFFFFFF
        is_sampled = draws * fan_ins >> 32 < degree
        scales = (scales * fan_ins // degree).clamp(max=one) * is_sampled
    is_rated = (level.measures == 0) & (pins <= scaling.largest)
    return scales * is_rated


def _middles(rows: Rows[Tensor]) -> Tensor:
    return rows.ids.index_select(0, rows.offsets[:-1] + lengths(rows) // 2)


def without_gaps(ids: Tensor, count: int) -> Parts:
    ranks = ids.new_zeros(count).index_fill_(0, ids.long(), 1).cumsum(0, dtype=torch.int32)
    return Parts(ranks.index_select(0, ids) - 1, int(ranks[-1]))


def merge_amounts(
    level: Level[Tensor], leaders: Tensor, destinations: Rows[Tensor], sources: Rows[Tensor], clusters: Parts
) -> Merged[Tensor]:
    count = clusters.total
    middles = _middles(destinations)
    is_tally = level.measures > 0
    weights = torch.zeros_like(level.weights).index_add_(0, leaders, level.weights)
    multiplicities = torch.zeros_like(level.weights).index_add_(0, leaders, level.multiplicities)

    # A leader with one pin goes into the sums of that pin's cluster.
    has_one_pin = lengths(destinations) + lengths(sources) == 1
    sums = level.sums.new_zeros((count, level.sums.shape[1])).index_add_(0, clusters.ids, level.sums)
    columns = middles.long() * sums.shape[1] + torch.where(is_tally, level.measures, INBOUND)
    sums.view(-1).index_add_(0, columns, torch.where(is_tally, weights, multiplicities) * has_one_pin)

    # The keys sort tallies after the other bundles, and what is dropped after both.
    dropped = has_one_pin | (leaders != torch.arange(len(leaders), device=leaders.device))
    keys = torch.where(dropped, 2 * count, middles + is_tally * count)
    order = group_by(keys.int(), 2 * count + 1)
    first_tally, total = order.offsets[count :: max(count, 1)][:2].tolist()  # at `count` and twice that
    kept = order.ids[:total]
    weights, multiplicities, measures = (
        each.index_select(0, kept) for each in (weights, multiplicities, level.measures)
    )
    return Merged(kept, weights, multiplicities, measures, first_tally, sums, part_groups(level, clusters))
