"""`result.to_pynn`, on PyNN's mock back end, which keeps the network and simulates nothing."""

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from torchhgp import Constraints, Hypergraph, InputError, Mesh

mock = pytest.importorskip("pyNN.mock")


@pytest.fixture
def sim():
    mock.setup(timestep=0.5)
    yield mock
    mock.end()


def scattered():
    pairs = np.unique(np.random.default_rng(0).integers(30, size=(150, 2)), axis=0)
    graph = Hypergraph.from_synapses(*pairs.T)
    return pairs, torchhgp.evaluate(graph, np.arange(30) % 4, Constraints(max_size=8))


def layers(**options):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(4, 3), nn.ReLU())
    return torchhgp.from_module(model, torch.rand(1, 4), rates=0.5, **options)


def synapses_in(network):
    """Sorted rows of (pre, post, weight, delay, receptor), with node ids."""
    nodes = {population.label: network.nodes[core] for core, population in network.items()}
    return sorted(
        (
            nodes[each.pre.label][int(pre)],
            nodes[each.post.label][int(post)],
            weight,
            delay,
            each.receptor_type,
        )
        for each in network.projections
        for pre, post, weight, delay in each.get(["weight", "delay"], format="list")
    )


@pytest.mark.parametrize(("cell", "inhibition"), [("IF_curr_exp", -1), ("IF_cond_exp", 1)])
def test_every_synapse_has_its_strength_and_the_receptor_of_its_sign(sim, cell, inhibition):
    pairs, result = scattered()
    network = result.to_pynn(sim, strengths=lambda pre, post: pre - post + 0.5, cell=getattr(sim, cell)())
    assert synapses_in(network) == [
        (a, b, a - b + 0.5, 0.5, "excitatory")
        if a >= b
        else (a, b, inhibition * (b - a - 0.5), 0.5, "inhibitory")
        for a, b in pairs.tolist()
    ]


def test_a_placement_gives_populations_by_core_in_slot_order(sim):
    placement = torchhgp.Placement(scattered()[1], Mesh(3, 3), [7, 2, 5, 0])
    network, tables = placement.to_pynn(sim), placement.core_tables()
    assert sorted(network) == [0, 2, 5, 7]
    for core, population in network.items():
        slots = tables.neurons[tables.neuron_offsets[core] : tables.neuron_offsets[core + 1]]
        assert network.nodes[core].tolist() == slots.tolist() and population.size == len(slots)


def test_inputs_become_spike_sources(sim):
    network = torchhgp.partition(layers(), "spinnaker1").to_pynn(sim)
    kinds = {
        type(population.celltype).__name__: network.nodes[core].tolist()
        for core, population in network.items()
    }
    assert kinds == {"SpikeSourceArray": [0, 1, 2, 3], "IF_curr_exp": [4, 5, 6]}


def test_inputs_among_neurons_become_neurons_with_a_warning(sim):
    with pytest.warns(UserWarning, match="spinnaker1"):
        network = torchhgp.evaluate(layers(), [0] * 7).to_pynn(sim)
    assert isinstance(network[0].celltype, sim.IF_curr_exp) and len(synapses_in(network)) == 12


def test_a_graph_without_synapses_has_only_populations(sim):
    network = torchhgp.evaluate(Hypergraph.from_edges([], num_nodes=2), [0, 1]).to_pynn(sim)
    assert len(network) == 2 and network.projections == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sim": "nest"}, "no PyNN back end"),
        ({"cell": "IF_curr_exp"}, "cell type"),
        ({"strengths": [1, 2]}, "one number"),
        ({"strengths": float("nan")}, "finite"),
    ],
)
def test_bad_arguments_are_refused(sim, options, message):
    with pytest.raises(InputError, match=message):
        scattered()[1].to_pynn(**{"sim": sim, **options})


def test_inputs_from_off_the_chip_are_refused(sim):
    with pytest.raises(InputError, match="external_inputs"):
        torchhgp.partition(layers(external_inputs=True), "spinnaker1").to_pynn(sim)


def test_spikes_are_refused_before_a_run(sim):
    with pytest.raises(InputError, match=r"sim\.run"):
        scattered()[1].to_pynn(sim).spikes()
