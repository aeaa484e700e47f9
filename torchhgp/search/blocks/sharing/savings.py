"""About how many cores a network would take with shared kernels, from its blocks and with no search."""

from collections.abc import Mapping

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.graph.bundles import Bundles, Population
from torchhgp.hardware.constraints import Constraints
from torchhgp.hardware.overrides import overridden
from torchhgp.scoring.sharing.listed import can_share
from torchhgp.search.blocks.sharing.choice import SharedChooser
from torchhgp.search.problem import Problem


def estimated_cores(
    bundles: Bundles, populations: Mapping[str, Population], constraints: Constraints
) -> int | None:
    """None where kernels are shared already, or cannot be."""
    if not can_share(bundles, constraints) or not constraints.part_limits():
        return None
    problem = Problem(bundles, overridden(constraints, {"share_kernels": True}), populations=populations)
    try:
        loads = SharedChooser(problem, given={}).tiling().loads
    except InfeasibleError:
        return None

    # Each block, largest first, goes to the first core that has room for it.
    shares = np.stack([load / constraints.ceiling(name) for name, load in loads.items()], axis=1)
    filled = np.zeros_like(shares)
    cores = 0
    for block in shares[np.argsort(-shares.max(1), kind="stable")]:
        core = int((filled[: cores + 1] + block <= 1).all(1).argmax())
        filled[core] += block
        cores = max(cores, core + 1)
    return cores
