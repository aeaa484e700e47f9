"""What each bundle has in each part. Only the parts that it touches are kept, so any number of parts fits."""

from torch import Tensor

from torchhgp.kernels.coarsening.contraction_cuda import with_shares
from torchhgp.kernels.common.id_sets_cuda import IdSets
from torchhgp.kernels.common.walks_cuda import Walk
from torchhgp.kernels.level import Level, Rows


def pin_counts(level: Level[Tensor], parts: Tensor, num_parts: int) -> Rows[Tensor]:
    """A contraction of each part to one node, in which a destination's share is ONE_PIN."""
    return with_shares(IdSets([Walk(level.destinations), Walk(level.sources)], parts, num_parts))
