"""The last two phases: enforce the limits that no single move can check, and pack the parts."""

from collections.abc import Iterator

from torchhgp.kernels.level import Parts, pin_count
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import CountedLimits
from torchhgp.search.initial.growth import grow
from torchhgp.search.limits.corrections import within_counted_limits
from torchhgp.search.limits.counted_packing import pack_counted
from torchhgp.search.limits.enumeration import by_enumeration
from torchhgp.search.limits.largest_first import largest_first
from torchhgp.search.limits.packing import pack_parts
from torchhgp.search.limits.part_count import TINY_PINS, reduce_parts
from torchhgp.search.limits.reruns import completed, search_again
from torchhgp.search.limits.restarts import restarted_if_misjudged
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.preparation.prepared import Prepared
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.rebalancing import repair
from torchhgp.search.uploads import upload_parts


def enforce_limits(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Parts of `prepared.whole`: enough, and if possible within the counted limits and `max_parts`."""
    parts = completed(prepared, parts, plan, context)
    parts = restarted_if_misjudged(prepared, parts, plan, context)
    if prepared.clustered.needs_polishing:
        return parts  # only single nodes can keep these limits closely, so here it is enough to come near

    parts = within_counted_limits(prepared, parts, plan, context)
    if parts.total > context.most_parts:
        parts = pack_counted(prepared.counted, prepared.whole, parts, context)
    if parts.total > context.most_parts:
        parts = _within_max_parts(prepared, parts, plan, context)
    if parts.total <= context.most_parts and prepared.counted.hold(parts):
        return parts
    enumerated = by_enumeration(prepared.clustered.problem, context)
    return enumerated if enumerated and prepared.counted.hold(enumerated) else parts


def pack(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Merge parts until no two fit together. The result has a part for each of the original nodes."""
    clustered = prepared.clustered
    packs = not plan.preset.is_paper
    if packs:
        parts = pack_counted(prepared.counted, prepared.whole, parts, context)
    if clustered.clusters is not None:
        parts = upload_parts(clustered.clusters, context).through(parts)
    if not clustered.is_exact and (packs or parts.total > context.most_parts):
        parts = pack_exactly(clustered.original, parts, context)
    return parts


def pack_exactly(problem: Problem, parts: Parts, context: Context) -> Parts:
    """Packing on the exact graph of the parts, which is small however many skips the problem has."""
    ids = parts.ids.cpu().numpy()
    of_parts = problem.contracted(ids)
    counted = CountedLimits(of_parts, problem, ids, context)
    level = finest_level(of_parts, context)
    return parts.through(pack_counted(counted, level, context.each_alone(parts.total), context))


def _within_max_parts(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Reduce the parts that were found, and failing that, those of starts that are worse but often fuller."""
    first_total = parts.total

    def better(best: Parts, start: Parts) -> Parts:
        fewer = _reduced(prepared, start, plan, context.branch("reduce", best.total, start.total))
        is_valid = prepared.counted.hold(fewer)
        return fewer if is_valid and (fewer.total < best.total or not prepared.counted.hold(best)) else best

    while parts.total > context.most_parts:
        total = parts.total
        parts = better(parts, parts)
        # Fewer parts have fewer routes and longer rows, so a second try may gain as much again.
        lacking = parts.total - context.most_parts
        if not prepared.counted.columns or total - parts.total < lacking:
            break

    if parts.total > context.most_parts:
        for start in _fuller_starts(prepared, first_total, context):
            parts = better(parts, start)
            if parts.total <= context.most_parts:
                break
    return parts


def _fuller_starts(prepared: Prepared, found_total: int, context: Context) -> Iterator[Parts]:
    whole = prepared.whole
    grown = pack_parts(whole, grow(whole, context).parts, context)
    if grown.total <= found_total or pin_count(whole) < TINY_PINS:
        yield grown
    if context.least_parts == context.most_parts or pin_count(whole) < TINY_PINS:
        for packed in largest_first(whole, context):
            repaired = repair(whole, packed, context).parts
            if repaired.total <= context.most_parts:
                yield repaired


def _reduced(prepared: Prepared, start: Parts, plan: Plan, context: Context) -> Parts:
    """Dissolve parts. If enough of them go, a further search wins back some of the connectivity."""
    counted = prepared.counted
    level = prepared.whole
    if counted.columns:
        level = counted.with_loads(level, counted.count(start).of_nodes)
    parts = reduce_parts(level, start, plan.preset.schedules.dissolving, context)
    if parts.total <= context.most_parts:
        parts = search_again(prepared.starting_from(parts, context), plan, context)
    parts = within_counted_limits(prepared, parts, plan, context)
    return pack_counted(counted, prepared.whole, parts, context)
