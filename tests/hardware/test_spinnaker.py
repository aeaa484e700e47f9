"""What `spinnaker1` adds to its limit: inputs on cores of their own, and routing by the sending core."""

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from torchhgp import Chip, Constraints, Hypergraph, InfeasibleError, InputError
from torchhgp.baselines import one_pass


def network(**options):
    """20 inputs and 40 neurons, which one core would hold."""
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(20, 30), nn.ReLU(), nn.Linear(30, 10), nn.ReLU())
    return torchhgp.from_module(model, torch.rand(1, 20), rates=0.5, **options)


@pytest.mark.parametrize("options", [{}, {"blocks": True}, {"initial": [0] * 60}, {"groups": [0, 1] * 30}])
def test_inputs_share_no_core_with_neurons(options):
    result = torchhgp.partition(network(), "spinnaker1", **options)
    parts = result.assignment.tolist()
    assert result.valid and set(parts[:20]).isdisjoint(parts[20:])
    assert result.num_parts == (4 if "groups" in options else 2)


def test_a_baseline_keeps_inputs_apart_too():
    assert one_pass(network(), "spinnaker1").assignment.tolist() == [0] * 20 + [1] * 40


def test_inputs_from_off_the_chip_take_no_core():
    assert torchhgp.partition(network(external_inputs=True), "spinnaker1").num_parts == 1


def test_a_graph_without_layers_has_no_inputs():
    assert torchhgp.partition(Hypergraph.from_synapses([0, 1], [1, 2]), "spinnaker1").num_parts == 1


def test_one_core_is_proven_too_few():
    chip = Chip("mine", limits=Constraints(max_size=256, max_parts=1), separate_inputs=True)
    with pytest.raises(InfeasibleError, match="proven"):
        torchhgp.partition(network(), chip)


def test_a_core_with_inputs_and_neurons_is_invalid():
    result = torchhgp.evaluate(network(), [0] * 10 + [1] * 50, "spinnaker1")
    assert not result.valid
    assert result.violations == ["part 1 has both inputs and neurons, and spinnaker1 keeps them apart"]
    assert torchhgp.evaluate(network(), [0] * 10 + [1] * 50, "truenorth").valid


@pytest.mark.parametrize("seed", range(3))
def test_packets_are_those_of_their_definitions(seed):
    generator = np.random.default_rng(seed)
    parts = generator.permutation(40) % 12
    edges = [(generator.choice(40, generator.integers(3)), generator.choice(40, 2)) for _ in range(30)]
    weights = generator.random(30)
    graph = Hypergraph.from_edges(edges, weights=weights, num_nodes=40)

    senders = [parts[min(sources)] if len(sources) else f"host {at}" for at, (sources, _) in enumerate(edges)]
    needed = [set(parts[destinations]) for _, destinations in edges]
    delivered = [set().union(*(b for a, b in zip(senders, needed) if a == sender)) for sender in senders]
    result = torchhgp.evaluate(graph, parts, "spinnaker1")
    assert result.packets_needed == pytest.approx(weights @ [*map(len, needed)])
    assert result.packets_delivered == pytest.approx(weights @ [*map(len, delivered)])
    assert torchhgp.evaluate(graph, parts, "loihi1").packets_delivered == result.packets_needed


def test_both_figures_are_reported(tmp_path):
    graph = Hypergraph.from_synapses([0, 1], [2, 3])
    result = torchhgp.evaluate(graph, [0, 0, 1, 2], "spinnaker1")
    assert "Packets: 2 needed and 4 delivered" in str(result)
    result.report(tmp_path / "page.html")
    assert "packets delivered" in (tmp_path / "page.html").read_text("utf-8")
    assert "delivered" not in str(torchhgp.evaluate(graph, [0, 0, 1, 2], "loihi1"))


def test_an_empty_graph_has_no_packets():
    assert torchhgp.partition(Hypergraph.from_edges([]), "spinnaker1").packets_delivered == 0


def test_a_switch_must_be_true_or_false():
    with pytest.raises(InputError, match="separate_inputs is 'yes'"):
        Chip("mine", separate_inputs="yes")
