"""Copies between the host and a stand-in for a device."""

import pytest
import torch

pytest.importorskip("triton")

from tests.kernels.calls import mapped, plain, problem
from tests.kernels.remote import REMOTE, is_remote, remote_memory
from torchhgp.kernels import transfers
from torchhgp.kernels.transfers import tensors_in


def fetch(value):
    """Upload `value`, and check that it comes back the same. Returns the copies that the host waited for."""
    with remote_memory() as memory:
        uploaded = mapped(lambda tensor: tensor.to(REMOTE), value)
        memory.waits = 0
        back = transfers.fetched(uploaded)
    assert not any(map(is_remote, tensors_in(back)))
    assert plain(back) == plain(value)
    return memory.waits


def test_small_tensors_of_any_type_and_layout_come_in_one_copy():
    table = torch.arange(15).view(3, 5)
    assert fetch((table > 6, (table.T, 7, table[:0].int()), table[:1, 2], table.int()[1])) == 1


def test_a_large_level_comes_tensor_by_tensor_and_is_not_packed_on_the_device(monkeypatch):
    monkeypatch.setattr(transfers, "MOST_PACKED", 100)
    level = problem(0).level
    assert fetch(level) == len(list(tensors_in(level)))
