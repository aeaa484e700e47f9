"""The main job and every export, from end to end. `scripts/check.py --lowest` runs this file alone.

So it uses nothing that the lowest declared releases of the dependencies lack.
"""

import json

import nir
import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from torchhgp.cli import main
from torchhgp.results.exports.nir_files import read_network

LIMITS = torchhgp.Constraints(max_size=40, max_inbound=150)
MESH = torchhgp.Mesh(8, 4, cores_per_tile=4)


def network():
    """It ends in weights, so that a node with no neurons of its own gets cores."""
    convolution = nir.Conv2d((6, 6), np.ones((3, 1, 3, 3)), 1, 1, 1, 1, np.zeros(3))
    neurons = nir.IF(r=np.ones((3, 6, 6)), v_threshold=np.ones((3, 6, 6)))
    pool = nir.AvgPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0]))
    flatten = nir.Flatten({"input": np.array([3, 3, 3])}, start_dim=0)
    return nir.NIRGraph.from_list(convolution, neurons, pool, flatten, nir.Linear(np.ones((4, 27))))


def saved_cores(graph, name):
    """A node's cores are in its own metadata, or in its graph's where `nir` saves none for it."""
    own = getattr(graph.nodes[name], "metadata", {})
    return (own if "core" in own else graph.metadata["node_cores"][name])["core"].tolist()


@pytest.fixture(scope="module")
def placement():
    graph = torchhgp.from_nir(network(), pooling="neurons")
    return torchhgp.partition(graph, LIMITS, device="cpu").place(MESH, dead=[0])


def test_a_model_is_partitioned_within_its_limits():
    model = nn.Sequential(
        nn.Conv2d(1, 3, 3, padding=1), nn.ReLU(), nn.Flatten(), nn.Linear(108, 4), nn.ReLU()
    )
    for parameter in model.parameters():
        nn.init.ones_(parameter)
    result = torchhgp.partition(model, LIMITS, example_inputs=torch.ones(2, 1, 6, 6), device="cpu")
    graph = result.graph
    assert (graph.num_nodes, graph.num_synapses) == (36 + 108 + 4, 3 * 16 * 16 + 108 * 4)
    assert result.valid and result.assignment.bincount().max() <= 40
    pins = graph.sources.to_dense() + graph.destinations.to_dense()
    parts_of_edges = [len(result.assignment[row > 0].unique()) for row in pins]
    assert result.connectivity == pytest.approx(graph.weights.numpy() @ (np.array(parts_of_edges) - 1))


def test_a_nir_graph_keeps_all_its_cores_through_a_file(placement, tmp_path):
    mapped = placement.to_nir(network())
    nir.write(tmp_path / "mapped.nir", mapped)
    again = read_network(tmp_path / "mapped.nir")
    assert list(placement.by_population()) == ["input", "if", "avgpool2d", "output"]
    for name, cores in placement.by_population().items():
        assert mapped.nodes[name].metadata["core"].tolist() == saved_cores(again, name) == cores.tolist()


def test_the_command_writes_every_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    nir.write("net.nir", network())
    flags = ["--chip", "loihi1", "--max-size", "40", "--place", "--json"]
    outputs = ["-o", "mapped.nir", "--tables", "tables.npz", "--report", "page.html"]
    assert main(["partition", "net.nir", *flags, *outputs]) == 0
    cores = json.loads(capsys.readouterr().out)["placement"]["cores"]
    assert set(np.ravel(saved_cores(read_network("mapped.nir"), "if"))) <= set(cores)
    assert np.flatnonzero(np.diff(np.load("tables.npz")["neuron_offsets"])).tolist() == sorted(cores)
    assert "predicted time a step" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["net.npz", "net.snn", "net.csv.gz"])
def test_a_graph_reads_back_from_a_file(placement, tmp_path, name):
    placement.graph.save(tmp_path / name)
    again = torchhgp.evaluate(torchhgp.load(tmp_path / name), placement.assignment, LIMITS)
    assert again.connectivity == placement.connectivity


def test_the_plot_is_drawn(placement, tmp_path):
    pytest.importorskip("matplotlib")
    placement.plot().savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_sanafe_loads_the_saved_export_and_sends_the_predicted_packets(placement, tmp_path):
    sanafe = pytest.importorskip("sanafe")
    loihi = sanafe.load_loihi()
    placement.to_sanafe(loihi, strengths=0).save(tmp_path / "net.yaml")
    loaded = sanafe.load_net(str(tmp_path / "net.yaml"), loihi)
    for name, group in loaded.groups.items():
        for neuron in group.neurons:
            neuron.set_attributes(
                model_attributes={"threshold": 1.0, "bias": 2.0 if name == "input" else 0.0}
            )
    chip = sanafe.SpikingChip(loihi)
    chip.load(loaded)
    senders = placement.core_tables().routes[:, 0]
    assert chip.sim(1)["packets_sent"] == np.count_nonzero(senders < 36)
