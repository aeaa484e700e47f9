"""Rows cut into batches of bounded length, so that a few huge rows still keep the whole device busy."""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from torchhgp.kernels.cuda import sizes
from torchhgp.kernels.cuda.launch import inlined
from torchhgp.kernels.cuda.primitives import own_rows
from torchhgp.kernels.level import Rows


class Batches(NamedTuple):
    """Stretches of one array. Those at the end may be empty: their exact number is not worth waiting for."""

    owners: Tensor  # the row that each is for
    starts: Tensor
    stops: Tensor
    length: int  # the mean

    @property
    def size(self) -> int:
        return len(self.owners)


def cut(starts: Tensor, lengths: Tensor, total: int) -> Batches:
    """The batches of the stretches with these starts and lengths, which add up to at most `total`."""
    counts = (lengths + (sizes.BATCH - 1)) // sizes.BATCH
    ends = counts.cumsum(0)
    index = torch.arange(len(lengths) + total // sizes.BATCH, device=starts.device)
    owners = torch.searchsorted(ends, index, right=True).clamp_(max=len(lengths) - 1)
    begins = (starts - (ends - counts) * sizes.BATCH)[owners] + index * sizes.BATCH
    stops = torch.minimum(begins + sizes.BATCH, (starts + lengths)[owners])
    return Batches(owners, torch.minimum(begins, stops), stops, total // max(len(index), 1))


def batches_of(rows: Rows[Tensor]) -> Batches:
    return cut(rows.offsets[:-1], rows.offsets.diff(), len(rows.ids))


@inlined
def own_batches(count: tl.tensor, batches: Batches, ROWS: tl.constexpr) -> tuple:
    """The owners, starts and stops of this program's batches. Past the last are empty ones, of row 0."""
    index, live = own_rows(count, ROWS)
    owner = tl.load(batches.owners + index, live, 0)
    return owner, tl.load(batches.starts + index, live, 0), tl.load(batches.stops + index, live, 0)
