"""The multilevel search, from a problem to a part for each node. It follows figure 1 of the paper."""

from torchhgp.kernels.level import Parts
from torchhgp.search.coarsening.hierarchy import coarsen
from torchhgp.search.context import Context
from torchhgp.search.initial.starts import initial_parts
from torchhgp.search.limits.enforcement import enforce_limits, pack
from torchhgp.search.passes import further_passes
from torchhgp.search.plan import make_plan
from torchhgp.search.preparation.measures import structure_of
from torchhgp.search.preparation.steps import prepare
from torchhgp.search.presets import Preset, for_polishing
from torchhgp.search.problem import Problem
from torchhgp.search.refinement.uncoarsening import uncoarsen


def search(problem: Problem, preset: Preset, context: Context) -> Parts:
    """Parts with little connectivity. They may miss the limits on routes, memory and parts, but no other."""
    prepared = prepare(problem, preset, context)
    plan = make_plan(preset, structure_of(prepared, context))

    levels = coarsen(prepared.level, plan.coarsening, context, within=prepared.start)
    starts = initial_parts(levels, plan, context, given=prepared.start, grown=prepared.grown)
    solution = uncoarsen(levels, starts, plan, context, rival=prepared.grown)
    solution = further_passes(prepared, solution, plan, context)

    parts = enforce_limits(prepared, solution.parts, plan, context)
    parts = pack(prepared, parts, plan, context)

    if prepared.clustered.needs_polishing:
        # The nodes of this search were runs of channels. A second one moves single neurons.
        return search(problem.starting_from(parts.ids.cpu().numpy()), for_polishing(preset), context)
    return parts
