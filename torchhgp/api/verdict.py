"""The last check of a result. It relies on `evaluate`, which shares no state with the search."""

from dataclasses import replace

import numpy as np

from torchhgp.api.fewer_parts import Demand
from torchhgp.errors import InfeasibleError
from torchhgp.hardware.constraints import part_noun
from torchhgp.hardware.overrides import raisable_limits
from torchhgp.results.partition import Partition
from torchhgp.scoring import score
from torchhgp.scoring.validity import mixes_groups
from torchhgp.search.blocks.shapes import block_ids
from torchhgp.search.preparation.fixed import keeps_fixed
from torchhgp.search.problem import Problem


def require_valid(result: Partition, problem: Problem, demand: Demand) -> None:
    """A search may miss `max_routes`, `max_memory` or `max_parts`. Any other fault is a bug."""
    parts = result.assignment.cpu().numpy()
    if not result.valid:
        _require_routes(parts, result.num_parts, problem)
        _require_memory(result, problem)
        _require_few_parts(result.num_parts, problem, demand)
        raise _bug(str(result.violations[0]))

    if mixes_groups(parts, problem.groups):
        raise _bug("a part mixes groups")
    if not keeps_fixed(parts, problem.fixed):
        raise _bug("a fixed node has left its part")
    if result.num_parts < problem.least_parts:
        raise _bug("it has too few parts")
    if result.block_shapes is not None:
        blocks = block_ids(problem.populations, result.block_shapes, len(parts))
        if mixes_groups(blocks, parts):
            raise _bug("a block is cut")


def _require_routes(parts: np.ndarray, total: int, problem: Problem) -> None:
    limit = problem.constraints.max_routes
    if limit is None:
        return
    routes = score(problem.graph, parts, total, problem.constraints).counts("max_routes")
    if routes.max() <= limit:
        return
    nodes = np.flatnonzero(parts == routes.argmax())
    company = "alone" if len(nodes) == 1 else "with the nodes that must stay with it"
    node = "node" if problem.constraints.chip is None else "neuron"
    remedy = f"Prune its synapses, so that its destinations lie in fewer {part_noun(problem.constraints)}s."
    raisable = raisable_limits(problem.constraints)
    if raisable:
        remedy += f" Or raise {' or '.join(raisable)}."
    raise InfeasibleError(
        f"Found no partition within max_routes={limit:,}: in the best one, {node} {nodes[0]} "
        f"{company} has {routes.max():,} routes. It is not proven that none exists. {remedy}"
    )


def _require_memory(result: Partition, problem: Problem) -> None:
    """Every node fits alone, so only blocks and fixed nodes can leave a part over."""
    limit = problem.constraints.max_memory
    if limit is not None and int(result.memory.max()) > limit:
        raise InfeasibleError(
            f"Found no partition within max_memory={limit:,}: nodes that must stay together take "
            f"{int(result.memory.max()):,} bytes. It is not proven that none exists. "
            f"Fix fewer nodes in a {part_noun(problem.constraints)}, give smaller blocks, "
            "or lower weight_bits."
        )


def _require_few_parts(total: int, problem: Problem, demand: Demand) -> None:
    constraints = problem.constraints
    if total <= constraints.capacity("max_parts"):
        return
    if problem.num_parts:
        raise InfeasibleError(
            f"Found no partition into num_parts={problem.num_parts:,} parts within "
            f"{replace(constraints, max_parts=None)}: the fewest parts reached is {total:,}. "
            "It is not proven that none exists. Raise imbalance or num_parts, or try preset 'quality'."
        )
    # A search under another `max_parts` takes another course, so no count is sure to succeed.
    noun = part_noun(constraints)
    failure = (
        f"Found no partition within max_parts={constraints.max_parts:,}: the fewest {noun}s reached is "
        f"{total:,}. It is not proven that none exists, since the lower bound is "
        f"{demand.fewest_parts():,}. Try preset 'quality', or leave out max_parts."
    )
    raise InfeasibleError("\n".join([failure, *demand.advice()]))


def _bug(fault: str) -> RuntimeError:
    return RuntimeError(f"The search ended on an invalid partition, which is a bug in torchhgp: {fault}")
