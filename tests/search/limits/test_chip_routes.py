"""Chips on which a route can take more than one entry."""

import numpy as np
import pytest

import torchhgp
from tests.search.problems import PRESETS, scattered
from torchhgp import Chip, Mesh, baselines

CHIP = Chip("tiny", limits={"max_size": 64, "max_routes": 300}, mesh=Mesh(2, 2), entries_between_chips=2)


def routes_of(graph, cores):
    """The sending node and the receiving core of each route."""
    edges, receivers = graph.destinations.to_dense().nonzero().T.numpy()
    senders = graph.sources.col_indices().numpy()[edges]
    return np.unique(np.stack([senders, cores[receivers]]), axis=1)


def entries_of(placement):
    cores = placement.assignment.numpy()
    senders, targets = routes_of(placement.graph, cores)
    return np.bincount(cores[senders], 1 + (cores[senders] // 4 != targets // 4))


@pytest.mark.parametrize("preset", PRESETS[:3])
def test_a_result_on_several_chips_leaves_room_for_its_placement(preset):
    placement = torchhgp.partition(scattered(400, 6), CHIP, preset=preset).place()
    assert placement.num_chips > 1
    assert placement.valid
    assert 200 < entries_of(placement).max() <= 300


def test_a_baseline_leaves_that_room_too():
    assert entries_of(baselines.one_pass(scattered(400, 6), CHIP).place()).max() <= 300


def test_a_placement_that_breaks_the_limit_says_so():
    result = torchhgp.evaluate(scattered(400, 6), np.arange(400) // 50, CHIP)
    assert result.valid
    with pytest.warns(UserWarning, match="not valid, since routes between chips"):
        placement = result.place()
    assert not placement.valid
    assert len(placement.violations) == (entries_of(placement) > 300).sum() > 0
    assert result.valid and not result.violations


def test_truenorth_counts_a_copy_of_a_neuron_for_each_core_that_it_reaches():
    pre = np.arange(600).repeat(3)
    graph = torchhgp.Hypergraph.from_synapses(
        pre, np.random.default_rng(0).integers(1200, size=len(pre)), num_nodes=1300
    )
    result = torchhgp.partition(graph, "truenorth")
    cores = result.assignment.numpy()
    copies = np.bincount(routes_of(graph, cores)[0], minlength=1300).clip(min=1)
    assert np.bincount(cores, copies).tolist() == result.routes.tolist()
    assert result.routes.max() <= 256
