"""A new search from scratch, where the last one's estimates of routes or memory were far from the truth."""

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import CountedLimits
from torchhgp.search.limits.counted_packing import pack_counted
from torchhgp.search.limits.reruns import search_again
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.estimates import LEVELS_MARGIN, with_estimates_like
from torchhgp.search.preparation.prepared import Prepared

RESTARTS = 2
RESTART_SHARE = 0.02  # with this share of parts lacking, moving single nodes costs more than a new search
OVERESTIMATED_SHARE = 0.9  # if the routes come to less of their estimates, fewer parts would do


def restarted_if_misjudged(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Searches from scratch under new estimates, while the last ones prove far too low or too high."""
    counted = prepared.counted
    if not counted.columns or prepared.start:
        return parts
    margin = LEVELS_MARGIN if plan.coarsening else 0
    for turn in range(RESTARTS):
        was_far_over = _is_far_over(counted, parts)
        if not was_far_over and not (turn and _has_overestimated_routes(prepared, parts)):
            break
        context = context.branch("restart")
        prepared = with_estimates_like(prepared, parts, margin, context)
        found = search_again(prepared, plan, context)
        if was_far_over:
            parts = found
        elif not _is_far_over(counted, found):
            packed = (pack_counted(counted, prepared.whole, each, context) for each in (parts, found))
            parts = min(packed, key=lambda each: each.total)
    return parts


def _is_far_over(counted: CountedLimits, parts: Parts) -> bool:
    return counted.count(parts).excess() > RESTART_SHARE * parts.total


def _has_overestimated_routes(prepared: Prepared, parts: Parts) -> bool:
    """The estimates of layers are raised on purpose, by `route_shares.py`."""
    counted = prepared.counted
    if counted.routes is None or prepared.clustered.original.has_shapes:
        return False
    estimated = int(prepared.whole.sums[:, counted.columns[0]].sum())
    return int(counted.count(parts).of_parts[:, 0].sum()) < OVERESTIMATED_SHARE * estimated
