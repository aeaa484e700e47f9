"""One search, from a graph's arrays to a part for each node."""

import numpy as np
from torch import Tensor

from torchhgp.bundles import Bundles
from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.finest import finest_level, upload
from torchhgp.coarsening.packing import pack
from torchhgp.constraints import Constraints
from torchhgp.context import Context
from torchhgp.options import Options
from torchhgp.search.starts import from_scratch


def solve(
    graph: Bundles,
    names,
    constraints: Constraints,
    groups: np.ndarray,
    initial,
    options: Options,
    context: Context,
) -> Tensor:
    with context.monitor.phase("preparation"):
        level = finest_level(graph, names, upload(groups, context), context)
    parts = from_scratch(level, options, context).parts
    if options.pack:
        with context.monitor.phase("packing"):
            parts = parts.through(pack(contract(level, *parts, context.kernels), context))
    return parts.ids
