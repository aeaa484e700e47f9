"""From a request to its result: the searches that it takes, and the independent check of what they find."""

import contextlib
from dataclasses import replace

import numpy as np

from torchhgp.api.request import Request
from torchhgp.errors import InfeasibleError
from torchhgp.kernels.level import Parts
from torchhgp.results.partition import Partition, evaluate
from torchhgp.scoring import fewest_parts
from torchhgp.scoring.validity import mixes_groups
from torchhgp.search.balanced.limits import none_found
from torchhgp.search.blocks.choice import MOST_BLOCKS, Chooser
from torchhgp.search.blocks.shapes import Shapes, block_ids
from torchhgp.search.context import Context
from torchhgp.search.limits.exact_packing import only_pack
from torchhgp.search.options import Options
from torchhgp.search.pipeline import search
from torchhgp.search.preparation.clusters import renumbered
from torchhgp.search.preparation.finest import upload
from torchhgp.search.preparation.fixed import keeps_fixed, least_parts, named, over_blocks, with_fixed_moved
from torchhgp.search.preparation.groups import split_by_group
from torchhgp.search.problem import Problem
from torchhgp.search.timing import fastest

FRESH_START_GAIN = 0.05  # a fresh start moves every node, so it replaces `initial` only if this much better


def solve(request: Request, options: Options, context: Context) -> Partition:
    graph, constraints = request.graph, request.constraints
    if graph.num_nodes == 0:
        return evaluate(graph, request.groups, constraints)
    problem = Problem(graph.bundles, constraints, request.groups, None, request.fixed, graph.populations)
    most, limits = constraints.capacity("max_parts"), tuple(problem.limits.values())
    context = replace(context, limits=limits, most_parts=most, least_parts=request.least_parts)
    if request.shapes is None:
        return _checked(request, _best(request, problem, request.initial, options, context))
    return _checked(request, _in_blocks(request, request.shapes, problem, options, context))


def _in_blocks(
    request: Request, given: Shapes, problem: Problem, options: Options, context: Context
) -> Partition:
    """The first plan of shapes that ends valid with few blocks a part, or else the first that ends valid."""
    with context.monitor.phase("choosing blocks"):
        chooser = Chooser(problem, given, spread=request.objective == "time")
    found: list[Partition] = []
    refusal = None
    for shapes, blocks, stacks, is_fine in chooser.plans(
        even=request.objective == "time" or bool(request.num_parts)
    ):
        if is_fine and any(each.valid for each in found):
            break
        fixed, initial = over_blocks(request.fixed, blocks), _by_block(request.initial, blocks)
        try:
            least_parts(problem.graph, problem.constraints, request.num_parts, fixed, problem.groups, blocks)
            tiled = problem.in_blocks(blocks, fixed)
            result = _best(request, tiled, initial, options, context)
            if stacks is not None and initial is None:
                start = _uploaded(split_by_group(with_fixed_moved(stacks, fixed), problem.groups), context)
                with contextlib.suppress(InfeasibleError):
                    result = min(
                        result, _scored(request, search(tiled, start, options, context), context), key=_rank
                    )
        except InfeasibleError as error:
            refusal = error
            continue
        result.block_shapes = shapes
        found.append(result)
        if result.valid and (is_fine or blocks.max() < MOST_BLOCKS * result.num_parts):
            return result
    if not found and refusal:
        raise refusal
    return min(found, key=_rank)


def _by_block(initial: np.ndarray | None, blocks: np.ndarray) -> np.ndarray | None:
    """Each block goes where most of its nodes were."""
    if initial is None:
        return None
    pairs, counts = np.unique(blocks * (initial.max() + 1) + initial, return_counts=True)
    owners, parts = np.divmod(pairs, initial.max() + 1)
    order = np.lexsort((counts, owners))
    return renumbered(parts[order][np.diff(owners[order], append=-1) != 0])[blocks]


def _best(
    request: Request, problem: Problem, initial: np.ndarray | None, options: Options, context: Context
) -> Partition:
    start = None if initial is None else _uploaded(initial, context)
    if request.objective == "time":
        return _scored(request, fastest(problem, request.graph.spikes, start, options, context), context)
    if start is None:
        return _scored(request, search(problem, None, options, context), context)
    found = []
    with contextlib.suppress(InfeasibleError):
        found.append(_scored(request, search(problem, start, options, context), context))
    # The search rounds weights, and estimates routes: either could lose a little.
    if start.total >= context.least_parts and _scored(request, start, context).valid:
        found.append(_scored(request, only_pack(problem, start, options, context), context))
    try:
        fresh = _scored(request, search(problem, None, options, context), context)
    except InfeasibleError:
        if not found:
            raise
        return min(found, key=_rank)
    best = min(found, key=_rank, default=fresh)
    return fresh if _rank(fresh, 1 + FRESH_START_GAIN) < _rank(best) else best


def _uploaded(parts: np.ndarray, context: Context) -> Parts:
    return Parts(upload(parts.astype(np.int32), context), int(parts.max()) + 1)


def _scored(request: Request, parts: Parts, context: Context) -> Partition:
    with context.monitor.phase("checks"):
        return evaluate(request.graph, named(parts.ids.cpu().numpy(), request.fixed), request.constraints)


def _rank(result: Partition, handicap: float = 1) -> tuple[int, float]:
    return 0 if result.valid else result.num_parts, handicap * result.connectivity


def _checked(request: Request, result: Partition) -> Partition:
    """The last word belongs to `evaluate`, which shares no state with the search."""
    constraints, parts = request.constraints, result.assignment.cpu().numpy()
    if request.num_parts and result.num_parts > request.num_parts:
        raise none_found(request.num_parts, result.num_parts, constraints)
    if result.num_parts > constraints.capacity("max_parts"):
        raise InfeasibleError(
            f"Found no partition within max_parts={constraints.max_parts:,}: the fewest parts reached is "
            f"{result.num_parts:,}. It is not proven that none exists, since the lower bound is "
            f"{fewest_parts(result.graph.bundles, constraints, request.groups):,}. "
            f"Raise max_parts to {result.num_parts:,}, raise the other limits, or try preset 'quality'."
        )
    kept = not mixes_groups(parts, request.groups) and keeps_fixed(parts, request.fixed)
    if result.block_shapes is not None:
        kept &= not mixes_groups(block_ids(result.graph.populations, result.block_shapes, len(parts)), parts)
    if not result.valid or not kept or result.num_parts < request.least_parts:
        fault = result.violations[0] if result.violations else "it breaks groups, blocks, fixed or num_parts"
        raise RuntimeError(f"The search ended on an invalid partition, which is a bug in torchhgp: {fault}")
    return result
