"""The Triton kernels read rows whose offsets do not fit 32 bits."""

import mmap

import pytest
import torch

pytest.importorskip("triton")

from tests.kernels.calls import OPERATIONS, arguments_of, plain
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.level import Rows

PADDING = 2**32 + 2**31
MAP_NORESERVE = 0x4000
# These assume that the first row starts at 0. Other operations launch all the kernels of `best_among`.
NEED_FIRST_OFFSET_ZERO = {"transpose", "best_among"}


def padded(tensor):
    """The same values after PADDING zeros, which take no memory while nothing touches them."""
    if not len(tensor):
        return tensor
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_NORESERVE
    try:
        memory = mmap.mmap(-1, (PADDING + len(tensor)) * tensor.element_size(), flags)
    except OSError:
        pytest.skip("too little address space")
    values = torch.frombuffer(memory, dtype=tensor.dtype)
    values[PADDING:] = tensor
    return values


def with_padded_rows(value):
    if isinstance(value, Rows) and len(value.ids):
        return Rows(value.offsets + PADDING, padded(value.ids), padded(value.shares))
    return value._make(map(with_padded_rows, value)) if hasattr(value, "_make") else value


@pytest.mark.parametrize("operation", sorted(set(OPERATIONS) - NEED_FIRST_OFFSET_ZERO))
def test_offsets_hold_past_32_bits(operation, monkeypatch):
    monkeypatch.setattr(sizes, "BATCH", 2**30)
    arguments = arguments_of(operation, 3)
    result = getattr(cuda, operation)(*map(with_padded_rows, arguments))
    assert plain(result) == plain(getattr(cpu, operation)(*arguments))
