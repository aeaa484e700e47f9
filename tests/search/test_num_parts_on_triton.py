"""Balanced parts and fixed nodes on the Triton kernels, with tensors that stay on their device."""

import numpy as np
import pytest
import torch

pytest.importorskip("triton")

import torchhgp
from tests.kernels.remote import REMOTE, remote_memory
from tests.kernels.test_search import NODES, ring

FIXED = np.where(np.arange(NODES) % 9 == 0, np.arange(NODES) % 2 * 2, -1)


@pytest.mark.parametrize("options", [{"num_parts": 3, "imbalance": 0.1}, {}], ids=["balanced", "gaps"])
def test_both_sets_of_kernels_give_one_assignment(options):
    expected = torchhgp.partition(ring(), preset="fast", fixed=FIXED, kernels="numba", **options)
    with remote_memory():
        result = torchhgp.partition(
            ring(), preset="fast", fixed=FIXED, device=REMOTE, kernels="triton", **options
        )
    assert expected.num_parts == 3
    assert torch.equal(result.assignment, expected.assignment)
