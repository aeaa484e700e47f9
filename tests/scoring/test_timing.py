"""The prediction, against a count of every spike and every synapse."""

import numpy as np
import pytest

from tests.spiking import with_skips
from torchhgp import Hypergraph
from torchhgp.graph.storage.spikes import record
from torchhgp.hardware.chips import CHIPS, Chip, Costs, Mesh
from torchhgp.scoring import timing
from torchhgp.scoring.timing import predict

COSTS = Costs(
    synapse_time=2,
    packet_in_time=3,
    neuron_time=1,
    spike_time=5,
    packet_out_time=4,
    barrier_time={1: 7, 3: 11},
    synapse_energy=13,
    packet_in_energy=17,
    neuron_energy=19,
    spike_energy=23,
    packet_out_energy=29,
    hop_x_energy=31,
    hop_y_energy=37,
)
CHIP = Chip("test", mesh=Mesh(2, 2, cores_per_tile=2), costs=COSTS)


def recurrent():
    return Hypergraph.from_synapses(*np.random.default_rng(0).integers(40, size=(2, 150)), num_nodes=40)


def queued(spikes, sizes, parts, work):
    """When each core is done with one step, going through it spike by spike."""
    clocks, packets = np.zeros(work.shape[1]), []
    for node, count in enumerate(spikes):
        out = 4 * count * np.count_nonzero(work[node])
        clocks[parts[node]] += sizes[node] and sizes[node] + 5 * count + out
        packets.append((sizes[node] and clocks[parts[node]] - out / 2, count * work[node]))
    done, quarter = np.zeros_like(clocks), clocks.max() / 4
    for leaving, times in sorted(packets, key=lambda each: each[0]):
        done = np.where(
            times > 0, np.maximum(done, (min(leaving // quarter, 3) + 0.5) * quarter) + times, done
        )
    return np.maximum(done, clocks)


def counted(graph, spikes, parts, tiles):
    synapses = graph.sources.to_dense().T.double().numpy() @ graph.destinations.to_dense().double().numpy()
    member, sizes = np.eye(len(tiles))[parts], graph.node_sizes.numpy()
    reaches, sent = synapses @ member > 0, spikes * (sizes > 0)
    operations, packets = spikes @ synapses @ member, spikes @ reaches
    fired, out = sent @ member, sent * reaches.sum(1) @ member
    times = np.stack([queued(each, sizes, parts, 2 * synapses @ member + 3 * reaches) for each in spikes])
    hops = spikes @ (reaches * (np.abs(tiles[parts, None] - tiles) @ [31, 37]))
    energy = 13 * operations + 17 * packets + 19 * sizes @ member + 23 * fired + 29 * out + hops
    return times, energy.sum(1).mean()


@pytest.mark.parametrize("make", [recurrent, with_skips])
@pytest.mark.parametrize("placed", [False, True])
def test_time_and_energy_are_those_of_every_spike(make, placed):
    graph, rng = make(), np.random.default_rng(1)
    spikes = rng.poisson(0.3, (30, graph.num_nodes))
    graph, parts = graph.with_spikes(spikes), rng.integers(4, size=graph.num_nodes)
    tiles = np.array([[0, 0], [1, 1], [0, 1], [1, 1]] if placed else [[0, 0], [0, 0], [0, 1], [0, 1]])
    found = predict(graph.bundles, graph.spikes, parts, 4, CHIP, tiles if placed else None)
    times, energy = counted(graph, spikes, parts, tiles)
    assert found.time == pytest.approx(times.max(1).mean() + (11 if placed else 7))
    assert found.part_times == pytest.approx(times.mean(0))
    assert (found.energy, found.steps) == (pytest.approx(energy), 30)


def test_many_parts_are_timed_on_fewer_steps(monkeypatch):
    monkeypatch.setattr(timing, "MOST_CELLS", 40 * 10)
    graph = recurrent().with_spikes(np.ones((100, 40)))
    recorded, means = (predict(graph.bundles, each, np.arange(40), 40, CHIP) for each in (graph.spikes, None))
    assert (recorded.steps, recorded.time) == (10, means.time)


def test_means_hide_who_is_busy_together():
    graph = Hypergraph.from_synapses([0, 1], [2, 3]).with_spikes([[8, 0, 0, 0], [0, 8, 0, 0]])
    chip, parts = Chip("test", costs=Costs(synapse_time=1)), np.array([0, 1, 0, 1])
    recorded, means = (predict(graph.bundles, each, parts, 2, chip) for each in (graph.spikes, None))
    assert (recorded.time, recorded.steps, means.time, means.steps) == (8, 2, 4, 0)


def test_a_core_cannot_receive_a_spike_before_it_is_sent():
    chip, parts = Chip("test", costs=Costs(synapse_time=100, neuron_time=1)), np.arange(81) // 80
    early, late = (Hypergraph.from_synapses([node], [80]).bundles for node in (0, 79))
    assert [predict(each, None, parts, 2, chip).time for each in (early, late)] == [110, 170]


def test_each_edge_of_a_node_carries_its_own_weight():
    graph = Hypergraph.from_edges([(0, 1), (0, 2), (0, 3)], weights=[2, 5, 0])
    found = predict(graph.bundles, None, np.arange(4), 4, Chip("test", costs=Costs(synapse_time=1)))
    assert found.part_times.tolist() == [0, 2, 5, 0]


def test_an_edge_with_no_source_brings_its_weight_in_every_step():
    graph = Hypergraph.from_edges([([], [0, 1]), ([0, 1], 1)], weights=[3, 1])
    sample = record([[0, 0], [1, 1]], 2)[1]
    found = predict(graph.bundles, sample, np.array([0, 1]), 2, Chip("test", costs=Costs(synapse_time=1)))
    assert found.part_times.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("costs", "part", "cost"),
    [
        ({"synapse_time": 1, "packet_in_time": 1}, 1, "synaptic operations"),
        ({"synapse_time": 1, "packet_in_time": 4}, 1, "packets in"),
        ({"neuron_time": 4, "synapse_time": 1, "packet_in_time": 2}, 1, "neuron updates"),
        ({"spike_time": 9, "neuron_time": 1}, 0, "spikes"),
        ({"spike_time": 1, "packet_out_time": 2}, 0, "packets out"),
        ({"synapse_time": 1, "barrier_time": 4}, 1, "the barrier"),
    ],
)
def test_the_part_and_the_cost_that_bound_the_time_are_named(costs, part, cost):
    graph = Hypergraph.from_edges([(0, [1, 2, 3])])
    found = predict(graph.bundles, None, np.array([0, 1, 1, 1]), 2, Chip("test", costs=Costs(**costs)))
    assert (found.part, found.cost) == (part, cost)


def test_nothing_is_predicted_without_costs():
    for chip in (None, CHIPS["truenorth"]):
        assert predict(recurrent().bundles, None, np.zeros(40, int), 1, chip) is None


@pytest.mark.parametrize("nodes", [0, 30])
def test_a_graph_without_edges_takes_its_updates_and_the_barrier(nodes):
    found = predict(Hypergraph.from_edges([], num_nodes=nodes).bundles, None, np.arange(nodes), nodes, CHIP)
    assert (found.time, found.energy) == (12 if nodes else 7, 19 * nodes)
