"""Offsets past 32 bits, grids past their limit, and a device that runs out of memory."""

import mmap

import pytest
import torch

pytest.importorskip("triton")

import torchhgp
from tests.kernels.calls import OPERATIONS, arguments_of, plain
from torchhgp.kernels import cpu, cuda
from torchhgp.kernels.cuda import launch, sizes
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
    assert sizes.compiled_tile(10**6, 4).rows > 1
    assert sizes.compiled_tile(10**6, 200).warps == 1 < sizes.compiled_tile(100, 200).warps
    assert sizes.compiled_tile(10**6, 5000).warps > 1
    for length in (None, 1, 100, 10**4):
        assert 2**33 // sizes.compiled_tile(2**33, length).rows < 2**31


@pytest.mark.parametrize(
    "error", [torch.cuda.OutOfMemoryError("Tried 2 GiB"), RuntimeError("Triton Error [CUDA]: out of memory")]
)
def test_out_of_device_memory_names_the_cpu(error, device, monkeypatch):
    def refuse(*arguments):
        raise error

    monkeypatch.setattr(cuda, "map_rows", refuse)
    if device == "cpu":
        monkeypatch.setattr("torchhgp.partitioner.running_on", launch.on_device)
    with pytest.raises(torchhgp.InputError, match='device="cpu"'):
        torchhgp.partition(torchhgp.Hypergraph.from_edges([(0, 1)]), device=device, kernels="triton")


def test_other_errors_of_the_device_pass_through(device):
    with pytest.raises(RuntimeError, match="illegal"), launch.on_device(torch.device(device)):
        raise RuntimeError("an illegal memory access")
