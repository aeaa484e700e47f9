"""The exact check that each block fits a part by itself."""

from collections.abc import Container

import numpy as np

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, figure
from torchhgp.scoring.counts import score
from torchhgp.scoring.passes import sum_by
from torchhgp.scoring.validity import mixes_groups
from torchhgp.search.blocks.shapes import Shapes
from torchhgp.search.problem import FREE, Problem

LEAST_FACTOR = 1 + 1e-6  # so that rounding cannot admit a shape that was too large again
MIXED_IDS_FACTOR = 2  # a block with nodes that are fixed in different parts is halved


def overloads(
    problem: Problem, shapes: Shapes, blocks: np.ndarray, given: Container[str], needs: dict[str, np.ndarray]
) -> dict[str, float]:
    """For each population whose blocks are too large, the factor by which they are.

    A shape that the user has `given` cannot shrink, so it raises instead. `needs` is from `node_needs`.
    """
    count = int(blocks.max()) + 1
    scored = score(problem.graph, blocks, count, problem.constraints)
    loads = {limit: scored.counts(limit) for limit in needs}
    fullness = np.zeros(count)
    for limit, load in loads.items():
        fullness = np.maximum(fullness, load / problem.constraints.ceiling(limit))
    mixes_ids = mixed_ids(problem, blocks)
    fullness[mixes_ids] = np.maximum(fullness[mixes_ids], MIXED_IDS_FACTOR)
    if "max_routes" in needs:
        # Routes fall when blocks share parts, so only their lower bound can rule out a given shape.
        loads["max_routes"] = sum_by(blocks, needs["max_routes"], count)

    factors = {}
    for name, population in problem.populations.items():
        own = blocks[population.start : population.stop]
        if name in given:
            subject = f"A block of shape {shapes[name]} of population {name!r}"
            for limit, load in loads.items():
                require_within(subject, load[own].max(initial=0), limit, problem.constraints)
            require_one_group(subject, own, problem.groups[population.start : population.stop])
        elif np.prod(shapes[name]) > 1 and fullness[own].max() > 1:
            factors[name] = max(fullness[own].max(), LEAST_FACTOR)
    return factors


def mixed_ids(problem: Problem, blocks: np.ndarray) -> np.ndarray:
    """Which blocks hold nodes that are fixed in different parts."""
    count = int(blocks.max()) + 1
    if problem.fixed is None:
        return np.zeros(count, np.bool_)
    is_fixed = problem.fixed != FREE
    return _mixes_labels(blocks[is_fixed], problem.fixed[is_fixed], count)


def require_one_group(subject: str, blocks: np.ndarray, groups: np.ndarray) -> None:
    if mixes_groups(blocks, groups):
        raise InputError(f"{subject} holds nodes of different groups. Give it a smaller shape, or none.")


def require_within(subject: str, load: float, limit: str, constraints: Constraints) -> None:
    if load > constraints.ceiling(limit):
        raise InfeasibleError(
            f"{subject} has {figure(load)} {PART_LIMITS[limit].chip_unit}, and a core takes "
            f"{figure(constraints.capacity(limit))} ({limit}). Give it a smaller shape, or none."
        )


def _mixes_labels(blocks: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Which of `count` blocks hold nodes with different labels."""
    any_label = np.zeros(count, np.int64)
    any_label[blocks] = labels
    return np.bincount(blocks, any_label[blocks] != labels, count) > 0
