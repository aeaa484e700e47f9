import nir
import numpy as np
import pytest

import torchhgp
from tests.models.nir.networks import residual_stream
from torchhgp import Constraints, Hypergraph, InputError, evaluate
from torchhgp.results.exports.nir_files import read_network, write_network


def neurons(*shape):
    return nir.IF(r=np.ones(shape), v_threshold=np.ones(shape))


def dense(inputs=6, hidden=4):
    return nir.NIRGraph.from_list(
        nir.Linear(np.arange(1.0, 1 + inputs * hidden).reshape(hidden, -1)), neurons(hidden)
    )


def dealt_out(graph, limits="loihi1"):
    return evaluate(graph, np.arange(graph.num_nodes) % 3, limits)


def through_a_file(network, folder):
    write_network(folder / "mapped.nir", network)
    return nir.read(folder / "mapped.nir", type_check=False)


def test_nested_graphs_keep_their_weights_and_metadata_and_gain_physical_cores(tmp_path):
    inner = dense(4, 4)
    inner.nodes["if"].metadata["note"] = "mine"
    network = nir.NIRGraph.from_list(inner, inner)  # one object under two names
    placement = dealt_out(torchhgp.from_nir(network)).place(pinned={0: 100})
    again = through_a_file(placement.to_nir(network), tmp_path)
    for outer in ("nirgraph", "nirgraph_1"):
        nodes = again.nodes[outer].nodes
        assert nodes["if"].metadata["core"].tolist() == placement.by_population()[f"{outer}.if"].tolist()
        assert nodes["if"].metadata["note"] == "mine"
        assert np.array_equal(nodes["linear"].weight, inner.nodes["linear"].weight)
    assert again.nodes["input"].metadata["core"][0] == 100
    assert inner.nodes["if"].metadata == {"note": "mine"}


def test_pooling_neurons_keep_their_cores_until_a_mapping_has_none(tmp_path):
    pool = nir.SumPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0]))
    flat = nir.Flatten({"input": np.array([1, 2, 2])}, start_dim=0)
    layers = nir.Input(np.array([1, 4, 4])), pool, flat, nir.Linear(np.ones((3, 4))), neurons(3)
    network = nir.NIRGraph.from_list(*layers)
    result = dealt_out(torchhgp.from_nir(network, pooling="neurons"))
    again = through_a_file(result.to_nir(network), tmp_path)
    assert again.nodes["sumpool2d"].metadata["core"].tolist() == [[[1, 2], [0, 1]]]
    folded = dealt_out(torchhgp.from_nir(again)).to_nir(tmp_path / "mapped.nir")
    assert "core" not in folded.nodes["sumpool2d"].metadata


def test_linear_neurons_keep_their_cores_on_the_nodes_of_weights(tmp_path):
    network = residual_stream()
    result = dealt_out(torchhgp.from_nir(network, linear="neurons"), Constraints())
    nir.write(tmp_path / "mapped.nir", result.to_nir(network))
    nodes, cores = read_network(tmp_path / "mapped.nir").nodes, result.by_population()
    assert nodes["down0"].metadata["core"].tolist() == cores["down0"].tolist()
    assert nodes["up2"].metadata["input_core"].tolist() == cores["up2/input"].tolist()


def test_relays_keep_their_cores_on_their_layers_node(tmp_path):
    graph = torchhgp.from_nir(dense(12)).split_fan_in(6).split_fan_in(3)
    result = dealt_out(graph, Constraints())
    metadata = through_a_file(result.to_nir(dense(12)), tmp_path).nodes["if"].metadata
    assert metadata["core"].tolist() == result.by_population()["if"].tolist()
    assert metadata["partial_core"].tolist() == result.assignment[16:].tolist()


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (dense(6, 5), "'if' has 4 neurons in the mapping, and 5 in the NIR graph"),
        (
            nir.NIRGraph.from_list(nir.Linear(np.ones((4, 6)))),
            "layer 'if', and the NIR graph has no such node",
        ),
        (
            nir.NIRGraph.from_list(nir.Linear(np.ones((4, 6))), neurons(4), neurons(4)),
            "neurons 'if_1', and the mapping has no such layer",
        ),
        (neurons(4), "not a IF"),
        ("absent.nir", "cannot read absent.nir"),
    ],
)
def test_another_network_is_refused(network, cause):
    with pytest.raises(InputError, match=cause):
        dealt_out(torchhgp.from_nir(dense())).to_nir(network)


def convolution(rows=8, columns=8, kernel=3, shared=False):
    layer = nir.Conv2d((rows, columns), np.ones((4, 1, kernel, kernel)), 1, kernel // 2, 1, 1, np.zeros(4))
    nodes = {
        "input": nir.Input(np.array([1, rows, columns])),
        "conv": layer,
        "if": neurons(4, 1, 1) if shared else neurons(4, rows, columns),
    }
    return nir.NIRGraph(nodes, [("input", "conv"), ("conv", "if")], type_check=False)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"rows": 4, "columns": 4}, "64 neurons in the mapping, and 16 in"),
        ({"rows": 4, "shared": True}, "64 neurons in the mapping, and 32 in"),
        ({"rows": 4, "columns": 16}, "shape 1x8x8 in the mapping, and 1x4x16 in"),
        ({"kernel": 5}, "4,624 synapses, and the mapping was made for 1,936"),
    ],
)
def test_a_network_with_the_same_names_and_other_layers_is_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        dealt_out(torchhgp.from_nir(convolution())).to_nir(convolution(**other))


@pytest.mark.filterwarnings("error")
def test_shared_parameters_and_stored_zeros_are_the_same_network_but_fewer_synapses_may_not_be():
    result = dealt_out(torchhgp.from_nir(convolution()))
    assert result.to_nir(convolution(shared=True)).nodes["if"].metadata["core"].shape == (4, 8, 8)
    pruned = convolution()
    pruned.nodes["conv"].weight[0] = 0
    assert result.to_nir(pruned).nodes["if"].metadata["core"].shape == (4, 8, 8)
    with pytest.warns(UserWarning, match="another network"):
        result.to_nir(convolution(kernel=1))


def test_a_graph_with_no_layers_is_refused():
    with pytest.raises(InputError, match="no layers"):
        evaluate(Hypergraph.from_edges([(0, 1)]), [0, 1]).to_nir(dense())


def test_every_published_network_is_written_and_read_again(shared_data, tmp_path):
    # The published file with a subgraph is broken.
    paths = [path for path in (shared_data / "nir").glob("*.nir") if "subgraph" not in path.name]
    assert paths
    for path in paths:
        result = dealt_out(torchhgp.load(path))
        again = through_a_file(result.to_nir(path), tmp_path)
        for name, cores in result.by_population().items():
            assert again.nodes[name].metadata["core"].tolist() == cores.tolist()
        assert torchhgp.load(tmp_path / "mapped.nir").num_synapses == result.graph.num_synapses
