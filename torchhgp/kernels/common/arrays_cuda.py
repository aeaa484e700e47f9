"""Tensor helpers for the functions that launch Triton kernels. None of them waits for the device."""

import torch
from torch import Tensor

from torchhgp.kernels.level import Rows


def offsets_of(lengths: Tensor) -> Tensor:
    offsets = lengths.new_zeros(len(lengths) + 1, dtype=torch.int64)
    torch.cumsum(lengths, 0, out=offsets[1:])
    return offsets


def ids_below(count: int, device: torch.device) -> Tensor:
    return torch.arange(count, dtype=torch.int32, device=device)


def row_count(rows: Rows[Tensor]) -> int:
    return len(rows.offsets) - 1


def mean_length(rows: Rows[Tensor]) -> int:
    return len(rows.ids) // max(row_count(rows), 1)


def plain_rows(offsets: Tensor, ids: Tensor) -> Rows[Tensor]:
    """Rows with no shares."""
    return Rows(offsets, ids, offsets.new_empty(0))


def blank_rows(offsets: Tensor, total: int, with_shares: bool) -> Rows[Tensor]:
    """Rows with these offsets and `total` ids, which are not initialised."""
    ids = offsets.new_empty(total, dtype=torch.int32)
    return Rows(offsets, ids, offsets.new_empty(total if with_shares else 0))


def identity_rows(count: int, device: torch.device) -> Rows[Tensor]:
    """Rows in which row i holds just the id i."""
    return plain_rows(torch.arange(count + 1, device=device), ids_below(count, device))
