"""Relays and blocks, which are prepared on the host, give the Triton kernels tensors of their own device."""

import pytest
import torch
from torch import nn

pytest.importorskip("triton")

import torchhgp
from tests.kernels.remote import REMOTE, remote_memory
from tests.networks import Residual, graph_of
from torchhgp import Constraints
from torchhgp.models import lowering

CASES = {
    "skips and relays": (Constraints(max_size=12, max_inbound=8), {"split": True}),
    "blocks, far over in routes": (Constraints(max_size=12, max_routes=14), {"blocks": {"1": (1, 1, 1)}}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_sets_of_kernels_give_one_assignment(case, monkeypatch):
    monkeypatch.setattr(lowering, "ALWAYS_UNITED_PINS", 0)
    monkeypatch.setattr(lowering, "MAX_UNION_GROWTH", 0)
    limits, options = CASES[case]
    graph = graph_of(nn.Sequential(nn.Conv2d(1, 2, 1), nn.ReLU(), Residual(2)), (1, 2, 2))
    assert len(graph.bundles.extra_edges)
    expected = torchhgp.partition(graph, limits, preset="paper", kernels="numba", **options)
    with remote_memory():
        result = torchhgp.partition(graph, limits, preset="paper", device=REMOTE, kernels="triton", **options)
    assert torch.equal(result.assignment, expected.assignment)
