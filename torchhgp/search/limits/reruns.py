"""The search once more, by the same plan, after it has broken a limit that no single move can check."""

from torchhgp.kernels.level import Parts
from torchhgp.search.context import Context
from torchhgp.search.limits.splitting import with_least_parts
from torchhgp.search.passes import further_passes, one_pass
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.prepared import Prepared


def search_again(prepared: Prepared, plan: Plan, context: Context) -> Parts:
    """Parts of `prepared.whole`."""
    solution = one_pass(prepared, plan, context, within=prepared.start)
    solution = further_passes(prepared, solution, plan, context)
    return completed(prepared, solution.parts, plan, context)


def completed(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Parts of `prepared.level` as parts of all nodes, and at least as many as are asked for."""
    return with_least_parts(prepared.whole, prepared.on_whole(parts, context), plan.coarsening, context)
