"""Offsets past 32 bits, and grids past their limit."""

import mmap

import pytest
import torch

pytest.importorskip("triton")

from tests.kernels.calls import OPERATIONS, arguments_of, plain
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.launching import sizes
from torchhgp.kernels.level import Rows

FAR = 2**32 + 2**31
MAP_NORESERVE = 0x4000
# These two take it for granted that the first row starts at 0. All kernels of the second are in others.
FROM_ZERO = {"transpose", "best_among"}


def far_in(tensor):
    """The same values after FAR zeros, which take no memory while nothing touches them."""
    if not len(tensor):
        return tensor
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_NORESERVE
    try:
        memory = mmap.mmap(-1, (FAR + len(tensor)) * tensor.element_size(), flags)
    except OSError:
        pytest.skip("too little address space")
    padded = torch.frombuffer(memory, dtype=tensor.dtype)
    padded[FAR:] = tensor
    return padded


def with_far_rows(value):
    if isinstance(value, Rows) and len(value.ids):
        return Rows(value.offsets + FAR, far_in(value.ids), far_in(value.shares))
    return value._make(map(with_far_rows, value)) if hasattr(value, "_make") else value


@pytest.mark.parametrize("operation", sorted(set(OPERATIONS) - FROM_ZERO))
def test_offsets_hold_past_32_bits(operation, monkeypatch):
    monkeypatch.setattr(sizes, "BATCH", 2**30)
    arguments = arguments_of(operation, 3)
    result = getattr(cuda, operation)(*map(with_far_rows, arguments))
    assert plain(result) == plain(getattr(cpu, operation)(*arguments))


def test_tiles_suit_the_rows_and_keep_the_grid_within_its_limit():
    assert sizes.compiled_tile(10**6, 4).rows > 1 == sizes.compiled_tile(100, 4).rows
    assert sizes.felt_length(100, 5000) == 5000 > 100 * sizes.felt_length(10**6, 5000)
    assert sizes.compiled_tile(10**6, 200).warps == 1 < sizes.compiled_tile(100, 200).warps
    assert sizes.compiled_tile(10**6, 5000).warps > 1
    for length in (None, 1, 100, 10**4):
        assert 2**33 // sizes.compiled_tile(2**33, length).rows < 2**31
