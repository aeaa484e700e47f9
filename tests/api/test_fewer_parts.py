"""A refusal for lack of parts says what binds, and what each change would give."""

import re

import pytest
import torch
from torch import nn

import torchhgp
from tests.scoring.layers import dense_layers
from torchhgp import InfeasibleError

EXAMPLE = {"example_inputs": torch.ones(1, 4, 16, 16), "rates": 0.1}
CHIP = torchhgp.Chip("mine", limits={"max_size": 256, "max_synapses": 8192})


def pooled_network():
    torch.manual_seed(0)
    return nn.Sequential(nn.AvgPool2d(2), nn.Conv2d(4, 16, 3, padding=1), nn.ReLU())


def refusal(source, constraints, **keywords):
    with pytest.raises(InfeasibleError) as raised:
        torchhgp.partition(source, constraints, **keywords)
    return str(raised.value)


def lower_bound(message):
    return int(re.search(r"the lower bound is (\d+)", message)[1])


def test_it_names_the_limit_and_the_layers_that_use_it():
    graph = dense_layers({"input": (60,), "hidden": (30,), "out": (10,)})
    message = refusal(graph, CHIP, max_synapses=700, max_parts=2)
    assert "The limit that binds is max_synapses" in message
    assert "synapses are 'hidden' (86%), 'out' (14%)." in message
    assert "A higher max_synapses" in message  # It is below the chip's own.


@pytest.mark.parametrize(
    ("change", "words", "limits"),
    [
        ({"pooling": "neurons"}, 'pooling="neurons"', {}),
        ({"external_inputs": True}, "external_inputs=True", {"max_synapses": None}),
    ],
)
def test_each_change_gives_the_bound_that_it_promised(change, words, limits):
    keywords = {**EXAMPLE, **limits, "max_parts": 1}
    before = refusal(pooled_network(), CHIP, **keywords)
    after = refusal(pooled_network(), CHIP, **keywords, **change)
    promised = int(re.search(rf"with {words} or [^:]*: (\d+) cores", before)[1])
    assert promised == lower_bound(after) < lower_bound(before)
    assert words not in after


def test_pooling_is_named_with_no_bound_where_the_source_is_not_at_hand():
    graph = torchhgp.from_module(pooled_network(), **EXAMPLE)
    assert "--pooling neurons: known once the network is read again" in refusal(graph, CHIP, max_parts=1)


@pytest.mark.parametrize(
    ("graph", "keywords"),
    [
        (dense_layers({"input": (200,), "out": (200,)}), {"max_parts": 1}),
        (torchhgp.Hypergraph.from_synapses(range(300), [300] * 300), {}),
        (torchhgp.Hypergraph.from_edges([(0, 1)], node_sizes=[300, 1]), {}),
    ],
)
def test_no_refusal_asks_for_other_silicon_or_an_untried_count(graph, keywords):
    message = refusal(graph, "tianjic", **keywords)
    assert not re.search("raise|higher", message, re.IGNORECASE)


def test_a_convolution_that_is_too_wide_is_told_of_shared_kernels():
    graph = torchhgp.from_module(nn.Sequential(nn.Conv2d(4, 2, 3), nn.ReLU()), **EXAMPLE)
    assert "share_kernels=True" in refusal(graph, "loihi1", max_inbound=30)
    assert torchhgp.partition(graph, "loihi1", max_inbound=30, share_kernels=True).valid
    assert "share_kernels" not in refusal(graph, CHIP, max_inbound=30)


def test_a_search_that_finds_too_many_parts_gives_the_same_advice():
    """No three of these nodes share a part, which the lower bound does not see."""
    graph = torchhgp.Hypergraph.from_edges([([], [node]) for node in range(6)] + [([], range(6))] * 3)
    message = refusal(graph, "tianjic", max_inbound=5, max_parts=2)
    assert "the fewest cores reached is 3" in message and "The limit that binds is max_inbound" in message
