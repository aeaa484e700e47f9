"""The search once more, by the same plan, after it has broken a limit that no single move can check."""

from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.search.context import Context
from torchhgp.search.limits.splitting import with_least_parts
from torchhgp.search.passes import further_passes, one_pass
from torchhgp.search.plan import Plan
from torchhgp.search.preparation.prepared import Prepared, prepare_level


def search_again(
    prepared: Prepared, whole: Level[Tensor], start: Parts | None, plan: Plan, context: Context
) -> Parts:
    """`whole` is `prepared.whole`, perhaps with a further column of loads. The parts are of its nodes."""
    prepared = prepare_level(prepared.clustered, whole, start, plan.preset, context)
    solution = one_pass(prepared, plan, context, within=prepared.start)
    solution = further_passes(prepared, solution, plan, context)
    return completed(prepared, solution.parts, plan, context)


def completed(prepared: Prepared, parts: Parts, plan: Plan, context: Context) -> Parts:
    """Parts of `prepared.level` as parts of all nodes, and at least as many as are asked for."""
    return with_least_parts(prepared.whole, prepared.on_whole(parts, context), plan.coarsening, context)
