"""The exact check that each block fits a part by itself."""

from collections.abc import Container

import numpy as np

from torchhgp.errors import InfeasibleError, InputError
from torchhgp.hardware.constraints import PART_LIMITS, figure
from torchhgp.scoring.counts import score
from torchhgp.scoring.passes import sum_by
from torchhgp.search.blocks.shapes import Shapes
from torchhgp.search.preparation.fixed import FREE
from torchhgp.search.problem import Problem


def overloads(
    problem: Problem, shapes: Shapes, blocks: np.ndarray, given: Container[str], needs: dict[str, np.ndarray]
) -> dict[str, float]:
    """By what factor each population's blocks are too large. It raises for a shape that was `given`."""
    constraints, count = problem.constraints, int(blocks.max()) + 1
    alone = score(problem.graph, blocks, count)
    counts = {name: alone.counts(name) for name in needs}
    fullness = np.max(
        [np.zeros(count), *(each / constraints.ceiling(name) for name, each in counts.items())], 0
    )
    if problem.fixed is not None:
        fullness = np.maximum(fullness, 2 * _mixed(blocks, problem.fixed, problem.fixed != FREE))
    if "max_routes" in needs:  # blocks that share parts have fewer routes, so only the bound is a proof
        counts["max_routes"] = sum_by(blocks, needs["max_routes"], count)
    found, mixed = {}, _mixed(blocks, problem.groups, np.ones(len(blocks), np.bool_))
    for name, (start, stop, _) in problem.populations.items():
        own, what = blocks[start:stop], f"A block of shape {shapes[name]} of population {name!r}"
        if name not in given:
            if np.prod(shapes[name]) > 1 and (worst := fullness[own].max()) > 1:
                found[name] = max(worst, 1 + 1e-6)
            continue
        for limit, each in counts.items():
            if (most := each[own].max(initial=0)) > constraints.ceiling(limit):
                raise InfeasibleError(
                    f"{what} has {figure(most)} {PART_LIMITS[limit].chip_unit}, and a core takes "
                    f"{figure(constraints.capacity(limit))} ({limit}). Give it a smaller shape, or none."
                )
        if mixed[own].any():
            raise InputError(f"{what} holds nodes of different groups. Give it a smaller shape, or none.")
    return found


def _mixed(blocks: np.ndarray, labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Which blocks hold `chosen` nodes of different labels."""
    some = np.zeros(int(blocks.max()) + 1, np.int64)
    some[blocks[chosen]] = labels[chosen]
    return np.bincount(blocks, chosen & (some[blocks] != labels)) > 0
