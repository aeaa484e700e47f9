"""The baselines search on the same integer `Level` as the partitioner, with the same scales of ratings."""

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
from torchhgp.search.structure import largest_rated


def first_level(graph: Bundles, constraints: Constraints, seed: int = 0) -> tuple[Level[Tensor], Context]:
    """The finest level of a graph, and a context for the CPU kernels."""
    device, kernels = choose("cpu", None)
    problem = Problem(without_extras(graph), constraints)
    context = Context(kernels, tuple(problem.limits.values()), device, seed)
    return finest_level(problem, context), context


def rating_scales(level: Level[Tensor], context: Context) -> np.ndarray:
    """For each bundle, about 2¹⁶ ÷ its pins. It is 0 for tallies, and for bundles too large to rate."""
    scaling = Scaling(per_pin=True, largest=largest_rated(level, context))
    return context.kernels.bundle_scales(level, scaling).numpy()
