"""Edges that are unions of bundles count exactly as their listed synapses do."""

import pickle

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from tests.graph.formats.graphs import assert_same
from tests.networks import graph_of, listed, residual, synapses
from torchhgp import Constraints, InputError, baselines
from torchhgp.graph.storage.quotient import contracted
from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.models import lowering
from torchhgp.scoring.needs import node_needs

SHAPE = (4, 5, 5)
EVERY_LIMIT = Constraints(60, 190, 55, 215, 2500, 900, max_work=1500.0, max_memory=10**6)


class Joined(nn.Module):
    """A layer feeds a second one, and `join` makes a third one's input from both."""

    def __init__(self, join, width=4):
        super().__init__()
        self.stem, self.first, self.again = (nn.Conv2d(4, 4, 3, padding=1) for _ in range(3))
        self.second, self.depthwise = (
            nn.Conv2d(width, 4, 3, padding=1),
            nn.Conv2d(4, 4, 5, padding=2, groups=4),
        )
        self.head, self.join = nn.Linear(4, 4), join
        self.one, self.two, self.three = nn.ReLU(), nn.ReLU(), nn.ReLU()
        for weight in self.parameters():
            weight.data.fill_(0.1)

    def forward(self, x):
        x = self.one(self.stem(x))
        return self.three(self.join(self, x, self.two(self.first(x))))


JOINS = {
    "identity": lambda net, x, y: net.second(y) + x,
    "sum of three": lambda net, x, y: net.second(y) + x + y + x.flip(1),
    "skip within a window": lambda net, x, y: net.second(y) + net.again(x) + x,
    "skip partly within a window": lambda net, x, y: net.second(y) + net.again(x) + net.depthwise(x),
    "concatenation": lambda net, x, y: torch.cat([net.second(y), x], 1),
    "concatenated inputs": lambda net, x, y: net.second(torch.cat([x, y], 1)) + x,
    "pooled skip": lambda net, x, y: net.second(y) + x.mean((2, 3), keepdim=True),
}


@pytest.fixture(params=JOINS)
def model(request, monkeypatch):
    monkeypatch.setattr(lowering, "ALWAYS_UNITED_PINS", 0)
    monkeypatch.setattr(lowering, "MAX_UNION_GROWTH", 1.2)
    return Joined(JOINS[request.param], 8 if request.param == "concatenated inputs" else 4)


def test_the_synapses_are_those_of_the_derivatives(model):
    graph, ones = graph_of(model, SHAPE), torch.ones(1, *SHAPE)
    reached = torch.autograd.functional.jacobian(
        lambda x, y: (model.first(x).flatten(), model.join(model, x, y).flatten()), (ones, ones)
    )
    wanted = torch.cat([torch.cat([each.flatten(1).T for each in row]) for row in reached], 1).numpy() > 0
    assert np.array_equal(synapses(graph)[100:, 200:], wanted)
    assert graph.num_synapses == synapses(graph).sum()


def test_every_count_equals_that_of_the_listed_graph(model):
    graph = graph_of(model, SHAPE)
    flat, parts = listed(graph), np.random.default_rng(0).integers(40, size=graph.num_nodes)
    ours, theirs = (torchhgp.evaluate(each, parts, EVERY_LIMIT) for each in (graph, flat))
    assert ours.connectivity == theirs.connectivity
    assert torch.equal(ours.traffic().to_dense(), theirs.traffic().to_dense())
    for limit in PART_LIMITS.values():
        assert torch.equal(getattr(ours, limit.attribute), getattr(theirs, limit.attribute)), limit.name
    ours, theirs = (node_needs(each.bundles, EVERY_LIMIT) for each in (graph, flat))
    assert all(np.array_equal(ours[name], theirs[name]) for name in PART_LIMITS)


@pytest.mark.parametrize("method", [baselines.one_pass, baselines.overlap])
def test_baselines_give_what_they_give_on_the_listed_graph(method):
    graph, limits = residual(8, 8), Constraints(100, 300, 90, 330, 5000)
    assert len(graph.bundles.extra_edges)
    assert torch.equal(method(graph, limits).assignment, method(listed(graph), limits).assignment)


def test_a_skip_adds_about_one_stored_pin_a_neuron():
    graph = residual()
    assert len(graph.bundles.extra_edges) == 2 * 16 * 100
    assert len(graph.bundles.destinations) < graph.num_synapses / 10


def test_skips_left_apart_never_count_too_little():
    graph = residual(8, 8)
    nodes, parts = np.arange(graph.num_nodes), np.random.default_rng(0).integers(30, size=graph.num_nodes)
    exact = torchhgp.evaluate(graph, parts)
    for most_pins in (0, 20_000):
        apart = torchhgp.Hypergraph(contracted(graph.bundles, nodes, len(nodes), most_pins))
        assert apart.num_edges > graph.num_edges
        bound = torchhgp.evaluate(apart, parts)
        for limit in PART_LIMITS.values():
            assert (getattr(bound, limit.attribute) >= getattr(exact, limit.attribute)).all()


def test_files_and_pickles_keep_the_compact_form(tmp_path):
    graph = residual()
    graph.save(tmp_path / "net.npz")
    for again in (torchhgp.load(tmp_path / "net.npz"), pickle.loads(pickle.dumps(graph))):
        assert_same(again, graph)
    graph.save(tmp_path / "net.snn")
    assert np.array_equal(synapses(torchhgp.load(tmp_path / "net.snn")), synapses(graph))


def test_a_file_whose_extra_bundles_overlap_is_refused(tmp_path):
    bundles = residual().bundles
    repeated = bundles._replace(extra_bundles=bundles.edge_bundle[bundles.extra_edges])
    torchhgp.Hypergraph(repeated).save(tmp_path / "net.npz")
    with pytest.raises(InputError, match="overlaps"):
        torchhgp.load(tmp_path / "net.npz")
