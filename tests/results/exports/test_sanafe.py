import itertools
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import torchhgp
from tests.scoring.layers import dense_layers
from torchhgp import Hypergraph, InputError, Mesh, evaluate

sanafe = pytest.importorskip("sanafe")


def test_both_mappings_of_a_small_cnn_send_exactly_the_predicted_packets():
    from examples import simulate_on_loihi as example

    network = example.random_network(side=10)
    graph = torchhgp.from_nir(network)
    limits, strengths = torchhgp.Constraints(max_size=128), example.strengths_of(network, graph)
    runs = []
    for result in (torchhgp.baselines.one_pass(graph, limits), torchhgp.partition(graph, limits)):
        run = example.simulate(result, strengths, steps=60)
        packets, leaving = example.predicted_packets(result, run.spikes)
        assert run.packets == packets
        measured = Hypergraph.from_adjacency(
            graph.sources.to_dense().T @ graph.destinations.to_dense(), rates=run.spikes
        )
        assert evaluate(measured, result.assignment).connectivity == leaving > 0
        runs.append(run)
    assert all(runs[0].spikes[layer.start : layer.stop].any() for layer in graph.populations.values())
    assert runs[0].spikes.tolist() == runs[1].spikes.tolist()
    assert runs[1].packets < runs[0].packets


def test_the_export_holds_each_synapse_with_its_strength():
    result = evaluate(Hypergraph.from_edges([(0, [1, 2]), ([1, 3], [2])]), [0, 1, 1, 0])
    network = result.to_sanafe(strengths=lambda pre, post: 10 * pre + post)
    synapses = [
        (node, each.post_neuron.neuron_offset, each.synapse_attributes["weight"])
        for node, neuron in enumerate(network.groups["nodes"].neurons)
        for each in neuron.edges_out
    ]
    assert synapses == [(0, 1, 1), (0, 2, 2), (1, 2, 12), (3, 2, 32)]


@pytest.mark.parametrize(
    ("edges", "parts", "strengths", "cause"),
    [
        ([(0, 128)], np.arange(129), 1, "129 parts, and the SANA-FE architecture has 128 cores"),
        ([([], [0, 1])], [0, 1], 1, "no source"),
        ([(0, 1)], [0, 1], lambda pre, post: [1, 2], "each of the 1 synapses"),
    ],
)
def test_what_the_simulator_cannot_take_is_refused(edges, parts, strengths, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(Hypergraph.from_edges(edges), parts).to_sanafe(strengths=strengths)


def test_without_sanafe_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sanafe", None)
    with pytest.raises(ImportError, match='"sanafe" extra'):
        evaluate(Hypergraph.from_edges([(0, 1)]), [0, 1]).to_sanafe()


def mapped_cores(path):
    """From SANA-FE's own file, which gives each neuron's tile and slot."""
    lines = re.findall(r"- (.*)\.(\d+):\n +core: (\d+)\.(\d+)", path.read_text("utf-8"))
    return {(group, int(index)): 4 * int(tile) + int(slot) for group, index, tile, slot in lines}


def test_layers_keep_their_names_and_the_saved_file_loads_again(tmp_path):
    names = ["block.0", "block_0", "block.0.lif", "a->b", "it's: x.y", "0.", "line\nbreak"]
    graph = dense_layers(dict.fromkeys(names, (2,)))
    loihi = sanafe.load_loihi()
    network = evaluate(graph, np.arange(14) % 3).to_sanafe(loihi, strengths=lambda pre, post: pre)
    assert set(names[:-1]) < set(network.groups)
    network.save(tmp_path / "net.yaml")
    again = sanafe.load_net(str(tmp_path / "net.yaml"), loihi)
    spelt = ["block_0_", "block_0", "block_0_lif", "a_b", "it's: x_y", "0_", r"line\nbreak"]
    assert set(again.groups) == set(spelt)
    for layer, (name, following) in enumerate(itertools.pairwise(spelt)):
        edges = next(iter(again.groups[name].neurons)).edges_out
        assert [each.post_neuron.group_name for each in edges] == [following] * 2
        assert edges[0].synapse_attributes["weight"] == 2 * layer


def test_a_placement_is_exported_on_its_physical_cores(tmp_path):
    result = evaluate(Hypergraph.from_edges([(0, [1, 2])]), [0, 1, 1], "loihi1")
    result.place(pinned={0: 127, 1: 6}).to_sanafe().save(tmp_path / "net.yaml")
    assert mapped_cores(tmp_path / "net.yaml") == {("nodes", 0): 127, ("nodes", 1): 6, ("nodes", 2): 6}
    with pytest.warns(UserWarning, match="another mesh"):
        result.place(Mesh(3, 3)).to_sanafe()
    with pytest.raises(InputError, match="uses core 200"):
        result.place(Mesh(8, 4, cores_per_tile=4, chips=(2, 1)), pinned={0: 200, 1: 3}).to_sanafe()


def own_architecture(folder, width, height):
    """SANA-FE's tutorial chip, on a grid of tiles with one core each."""
    text = (Path(sanafe.__file__).parent / "examples" / "tutorial_arch.yaml").read_text()
    text = text.replace("width: 2", f"width: {width}").replace("height: 1", f"height: {height}")
    (folder / "chip.yaml").write_text(text.replace("tutorial_tile", f"tile[0..{width * height - 1}]"))
    return sanafe.load_arch(str(folder / "chip.yaml"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mesh", [Mesh(2, 3, chips=(2, 2)), Mesh(4, 2, chips=(1, 3)), Mesh(3, 4)])
def test_each_part_keeps_its_coordinates_however_the_chips_lie(mesh, tmp_path, capfd):
    chip = own_architecture(tmp_path, 4, 6)
    graph = Hypergraph.from_edges([], num_nodes=mesh.num_cores)
    placement = torchhgp.Placement(evaluate(graph, range(mesh.num_cores)), mesh, range(mesh.num_cores))
    placement.to_sanafe(chip).save(tmp_path / "net.yaml")
    assert capfd.readouterr().out == ""
    simulator = sanafe.SpikingChip(chip)
    simulator.load(sanafe.load_net(str(tmp_path / "net.yaml"), chip))
    messages = simulator.sim(1, message_trace=True)["message_trace"][0]
    found = {each["src_neuron_offset"]: [each["src_x"], each["src_y"]] for each in messages}
    assert found == dict(enumerate(placement.coordinates.tolist()))


def test_a_turned_mesh_gets_a_warning(tmp_path):
    result = evaluate(Hypergraph.from_edges([(0, 1)]), [0, 1])
    with pytest.warns(UserWarning, match="6x4 cores.*another mesh, 4x6 cores.*hops will differ"):
        torchhgp.Placement(result, Mesh(6, 4), [0, 23]).to_sanafe(own_architecture(tmp_path, 4, 6))
    with pytest.warns(UserWarning, match="another mesh, 8x4 tiles.*keeps its x and y"):
        network = torchhgp.Placement(result, Mesh(4, 8, cores_per_tile=4), [1, 34]).to_sanafe()
    network.save(tmp_path / "net.yaml")
    assert mapped_cores(tmp_path / "net.yaml") == {("nodes", 0): 1, ("nodes", 1): 18}


@pytest.mark.parametrize("use_netlist_format", [False, True])
@pytest.mark.parametrize("missing_bytes", [1, 20, 3000])
def test_a_save_that_is_cut_short_fails_and_keeps_the_old_file(tmp_path, missing_bytes, use_netlist_format):
    resource = pytest.importorskip("resource")
    network = evaluate(dense_layers({"in": (12,), "out": (12,)}), np.arange(24) % 3).to_sanafe()
    path = tmp_path / "net"
    network.save(path, use_netlist_format)
    whole = path.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) - missing_bytes, limits[1]))
    try:
        with pytest.raises(InputError, match="TMPDIR"):
            network.save(path, use_netlist_format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ([*tmp_path.iterdir()], path.read_bytes()) == ([path], whole)


def test_a_save_also_fails_if_the_disk_has_room_again_afterwards(tmp_path, monkeypatch):
    save = sanafe.Network.save

    def save_half(network, path, use_netlist_format):
        save(network, path, use_netlist_format)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    monkeypatch.setattr(sanafe.Network, "save", save_half)
    with pytest.raises(InputError, match="cut short"):
        evaluate(Hypergraph.from_edges([(0, 1)]), [0, 1]).to_sanafe().save(tmp_path / "net.yaml")
    assert not [*tmp_path.iterdir()]


def test_a_part_too_large_for_loihi_is_refused():
    graph = Hypergraph.from_edges([(0, 1)], num_nodes=1025)
    assert evaluate(graph, np.arange(1025) // 1024).to_sanafe().groups
    with pytest.raises(InputError, match="Core 0 would hold 1,025 neurons"):
        evaluate(graph, np.zeros(1025), "large").to_sanafe()


def test_another_architecture_is_held_to_its_own_cores():
    small = sanafe.load_arch(str(Path(sanafe.__file__).parent / "examples" / "tutorial_arch.yaml"))
    full, over = (evaluate(Hypergraph.from_edges([(0, 1)], num_nodes=n), np.zeros(n)) for n in (64, 65))
    sanafe.SpikingChip(small).load(full.to_sanafe(small))
    with pytest.raises(InputError, match="65 neurons"):
        over.to_sanafe(small)
