"""The integer form that the baselines search on, and how their loops stay open to Ctrl-C."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import without_extras
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels import choose
from torchhgp.kernels.interface import Scaling
from torchhgp.kernels.level import Level
from torchhgp.search.context import Context
from torchhgp.search.preparation.finest import finest_level
from torchhgp.search.problem import Problem
from torchhgp.search.strategy import largest_rated

QUICK_CALL = 0.05  # seconds
MOST_STEPS = 2048  # in one call, lest slow steps follow quick ones


def first_level(graph: Bundles, constraints: Constraints, seed: int = 0) -> tuple[Level[Tensor], Context]:
    device, kernels = choose("cpu", None)
    problem = Problem(without_extras(graph), constraints)
    context = Context(kernels, tuple(problem.limits.values()), device, seed)
    return finest_level(problem, context), context


def rating_scales(level: Level[Tensor], context: Context) -> np.ndarray:
    """For each bundle a number in inverse proportion to its pins, or 0 if ratings leave it out."""
    return context.kernels.bundle_scales(level, Scaling(True, largest_rated(level, context))).numpy()


def in_steps(kernel: Callable[..., Any], steps: int, *arguments: Any) -> None:
    """Call `kernel(start, stop, *arguments)` on consecutive ranges of steps, until it returns true.

    The ranges follow the clock, so results must not depend on them.
    """
    start, length = 0, 16
    while start < steps:
        stop, began = min(start + length, steps), time.perf_counter()
        if kernel(start, stop, *arguments):
            return
        quick = time.perf_counter() - began < QUICK_CALL
        start, length = stop, min(2 * length, MOST_STEPS) if quick else max(length // 2, 1)
