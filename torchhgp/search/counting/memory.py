"""Memory as the search sees it: the scorer's exact count of each part, shared out among the part's nodes."""

import numpy as np
from torch import Tensor

from torchhgp.kernels.level import Parts
from torchhgp.scoring.memory import MemoryCounter
from torchhgp.search.context import Context
from torchhgp.search.problem import Problem
from torchhgp.search.uploads import upload


class MemoryLoads:
    """Counts in bits, on the host. It reads the original graph, since clusters have no slots."""

    def __init__(
        self, original: Problem, clusters: np.ndarray | None, estimates: np.ndarray, context: Context
    ) -> None:
        """`estimates` has the least load of each node of the search, and `clusters` each original node's."""
        self._counter = MemoryCounter(original.graph, original.constraints.memory)
        self._clusters = clusters
        self._estimates = estimates
        self._context = context

    def count(self, parts: Parts) -> tuple[Tensor, Tensor]:
        """The load of each part, and of each node. A part's nodes exceed their estimates by one factor."""
        ids = parts.ids.cpu().numpy()
        bits = self._counter.bits(ids if self._clusters is None else ids[self._clusters], parts.total)
        estimated = np.bincount(ids, self._estimates, parts.total)
        factors = np.maximum(bits / np.maximum(estimated, 1), 1)
        node_bits = (self._estimates * factors[ids]).astype(np.int64)
        return upload(bits, self._context), upload(node_bits, self._context)
