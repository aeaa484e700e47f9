"""The segment argmax is the same with torch-scatter and without."""

import sys

import pytest
import torch

pytest.importorskip("triton")

from tests.kernels.calls import arguments_of, mapped, plain
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.common import segments_cuda as segments


@pytest.fixture(params=["torch-scatter", "scatter_reduce"])
def scatter_max(request, monkeypatch):
    if request.param == "torch-scatter":
        pytest.importorskip("torch_scatter")
    else:
        monkeypatch.setitem(sys.modules, "torch_scatter", None)
    segments._scatter_max.cache_clear()
    yield segments._with_torch_scatter if request.param == "torch-scatter" else segments._with_torch
    segments._scatter_max.cache_clear()


def test_the_best_proposer_wins_by_score_and_then_id(scatter_max, device):
    generator = torch.Generator().manual_seed(0)
    count = 200
    pairs, scores, eligible = (torch.randint(top, (count,), generator=generator) for top in (60, 3, 4))
    scores *= 2**60 + 1
    offers = [[] for _ in range(count)]
    for node in eligible.nonzero().flatten().tolist():
        offers[pairs[node]].append((int(scores[node]), node))
    expected = [max(received, default=(0, node))[1] for node, received in enumerate(offers)]
    arguments = [each.to(device) for each in (pairs.int(), scores, eligible > 0)]
    assert segments.best_proposers(*arguments).tolist() == expected
    assert segments._scatter_max(arguments[0].device) is scatter_max


@pytest.mark.parametrize("operation", ["match_forest", "match_forest_exactly"])
def test_matching_equals_the_cpu_one_with_and_without_torch_scatter(operation, scatter_max, device):
    for seed in range(6):
        arguments = arguments_of(operation, seed)
        result = getattr(cuda, operation)(*mapped(lambda tensor: tensor.to(device), arguments))
        assert plain(result) == plain(getattr(cpu, operation)(*arguments))
