"""Each bundle's cell in each part that it touches. No other cell is stored, so any number of parts fits."""

from torch import Tensor

from torchhgp.kernels.coarsening.contraction_cuda import rows_with_shares
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.traversals_cuda import Traversal
from torchhgp.kernels.level import Level, Rows


def pin_counts(level: Level[Tensor], parts: Tensor, num_parts: int) -> Rows[Tensor]:
    """A contraction of each part to one node, in which a destination's share is ONE_PIN."""
    return rows_with_shares(
        IdSets([Traversal(level.destinations), Traversal(level.sources)], parts, num_parts)
    )
