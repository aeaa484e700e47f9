"""Annealing that keeps the number of parts.

A coarse level may end a little over a limit, since smaller nodes make up for that at less cost.
"""

from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.level import Level, Parts, lengths, node_count, row_sums
from torchhgp.kernels.schedule import NEVER_VALID, Annealed
from torchhgp.search.balanced.plan import Plan
from torchhgp.search.balanced.small_levels import anneal_on_host
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing
from torchhgp.search.refinement.annealing import Measured, anneal, measure, price_floors
from torchhgp.search.refinement.rebalancing import rebalance
from torchhgp.search.strategy import annealing_for, looks_for, work

SMALL_WORK = 150_000  # the host anneals levels up to this
MOST_CELLS = 1 << 22  # and up to this many parts × (nodes + bundles), which its tables hold
FIRST_EFFORT = 8  # for a start on a larger level
OVERLOAD_PRICE = 3  # in least prices: what finer levels pay to shed a load; 10 measured 0.7% worse
NEVER_STRICT = -1.0  # for sparse levels; on dense ones a part that has run empty would stay so


class Attempt(NamedTuple):
    """Parts that may be empty, or over a limit."""

    parts: Parts
    connectivity: int
    penalty: int = 0  # about what it will cost to keep the limits; after refinement, 0 only if they are kept

    def rank(self) -> int:
        return self.connectivity + self.penalty


def attempt_of(level: Level[Tensor], parts: Parts, context: Context) -> Attempt:
    return Attempt(parts, measure(level, parts, context).connectivity)


def refined(
    level: Level[Tensor],
    attempts: list[Attempt],
    plan: Plan,
    context: Context,
    is_finest: bool,
    first: bool = False,
) -> list[Attempt]:
    """Each attempt annealed, the best first. On the finest level, any valid one is better than any other."""
    parts, connectivity, _ = attempts[0]
    with context.monitor.phase("refinement"):
        if on_host := _is_small(level, parts.total):
            options = plan.first if first else plan.small
        else:
            effort = min(plan.finest_work / work(level), plan.large.boost) * (FIRST_EFFORT if first else 1)
            options = annealing_for(level, connectivity, effort, plan.large)
        heat = 1 if first else node_count(level) / _border_nodes(level, parts, context)
        strict = options.strict if is_finest or plan.dense else NEVER_STRICT
        options = replace(options, temperature=heat * options.temperature, strict=strict)
        starts = [each.parts for each in attempts]
        if on_host:
            ends = anneal_on_host(level, starts, connectivity, options, context)
        else:
            ends = [
                anneal(level, each, connectivity, options, context.branch(turn))
                for turn, each in enumerate(starts)
            ]
        return sorted((_outcome(level, each, is_finest, context) for each in ends), key=Attempt.rank)


def annealed_as_it_is(
    level: Level[Tensor], start: Attempt, effort: float, options: Annealing, context: Context
) -> Attempt:
    """One run over the finest level, as for the grown parts of the free search."""
    with context.monitor.phase("refinement"):
        options = annealing_for(level, start.connectivity, effort, options)
        return _outcome(
            level, anneal(level, start.parts, start.connectivity, options, context), True, context
        )


def _is_small(level: Level[Tensor], count: int) -> bool:
    cells = count * (node_count(level) + len(level.weights))
    return work(level) <= SMALL_WORK and cells <= MOST_CELLS and level.first_tally == len(level.weights)


def _border_nodes(level: Level[Tensor], parts: Parts, context: Context) -> int:
    """The nodes with a bundle in several parts, and at least 1. With few parts they are a small share."""
    cut = (lengths(context.kernels.pin_counts(level, *parts)) > 1).long()
    inbound, outbound = (
        row_sums(rows, cut.index_select(0, rows.ids)) for rows in (level.inbound, level.outbound)
    )
    return max(int((inbound + outbound).count_nonzero()), 1)


def _outcome(level: Level[Tensor], end: Annealed[Tensor], is_finest: bool, context: Context) -> Attempt:
    """The better of a run's best valid state and its last one."""
    (last, best), count = end.connectivities.tolist(), len(end.loads)
    valid, over = Attempt(Parts(end.best_parts, count), best), Attempt(Parts(end.parts, count), last)
    if best <= last:
        return valid
    if not is_finest:
        excess = (end.loads - context.numbers(context.limits)).clamp(min=0).sum(0).tolist()
        prices = OVERLOAD_PRICE * price_floors(context.kernels.totals(level), last)
        over = over._replace(penalty=1 + sum(int(price * each) for price, each in zip(prices, excess)))
    else:
        found = rebalance(level, over.parts, Measured(end.loads, last), looks_for(level, last), context)
        if found.parts.total <= count:
            over = Attempt(Parts(found.parts.ids, count), found.connectivity)
        else:
            over = over._replace(penalty=NEVER_VALID // 2)
    return min(valid, over, key=Attempt.rank)
