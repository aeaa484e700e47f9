import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.graph.formats.graphs import assert_same, edges_of, random_graph
from torchhgp import Hypergraph, InputError, load
from torchhgp.graph.bundles import Population
from torchhgp.graph.formats import streams

VERSION_1 = Path(__file__).with_name("version1.npz")  # never regenerate: users hold files like it


def changed(folder, **arrays):
    with np.load(VERSION_1) as stored:
        kept = {key: array for key, array in {**stored, **arrays}.items() if array is not None}
    np.savez(folder / "net.npz", **kept)
    return folder / "net.npz"


def labels(populations=(), node_names=None):
    return np.frombuffer(
        json.dumps({"populations": populations, "node_names": node_names}).encode(), np.uint8
    )


def test_version_1_reads_for_good():
    graph = load(VERSION_1)
    assert edges_of(graph) == [([0], [2, 3], 0.1), ([1], [2, 3], 2), ([0, 3], [1], 1e-300), ([], [], 0)]
    assert graph.node_sizes.tolist() == [0, 1, 2, 300, 1]
    assert graph.populations == {"input": Population(0, 2, (2,)), "fc": Population(2, 5, (1, 3))}
    assert graph.node_names == ("a", "b", "=c", "µ", "e")


@pytest.mark.parametrize("seed", range(3))
def test_saving_loses_nothing(tmp_path, seed):
    graph = [load(VERSION_1), random_graph(seed), Hypergraph.from_edges([])][seed]
    graph.save(tmp_path / "net.NPZ")
    again = load(tmp_path / "net.NPZ")
    assert_same(again, graph)
    assert (again.populations, again.node_names) == (graph.populations, graph.node_names)


def test_a_complete_layer_is_stored_once(tmp_path):
    Hypergraph.from_edges((node, range(500, 1000)) for node in range(500)).save(tmp_path / "net.npz")
    assert (tmp_path / "net.npz").stat().st_size < 3000


def test_a_bomb_is_refused_but_our_own_regular_graph_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "FREE_EXPANSION_BYTES", 1000)
    np.savez_compressed(tmp_path / "bomb.npz", node_sizes=np.ones(10**6, np.uint8))
    with pytest.raises(InputError, match="expands from"):
        load(tmp_path / "bomb.npz")
    Hypergraph.from_edges([], num_nodes=10**6).save(tmp_path / "net.npz")
    assert load(tmp_path / "net.npz").num_nodes == 10**6


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"format_version": 3, "weights": None, "novelty": [1]}, "format version 3, .* upgrade"),
        ({"format_version": None}, "not saved by torchhgp"),
        ({"format_version": 0}, "version is no number"),
        ({"weights": None}, "missing or unknown: weights"),
        ({"weights": [1, 1, -1, 1]}, "weight is negative"),
        ({"weights": [1, 1, np.nan, 1]}, "weight is negative or not finite"),
        ({"weights": [1.0]}, "differ in their edges"),
        ({"node_sizes": [1, 1, 1, 1, -1]}, "node size"),
        ({"node_sizes": [1.5] * 5}, "wrong shape or type"),
        ({"edge_bundle": [0, 0, 1, 3]}, "bundle is out of range"),
        ({"source_counts": [1, 1, 3, -1]}, "source counts"),
        ({"destination_steps": [2, 1, 2]}, "destination is out of range"),
        ({"destination_steps": [2, 2**32, -2]}, "destination is out of range"),
        ({"labels": labels([["a", 0, [6]]])}, "pass the last node"),
        ({"labels": labels([["a", 0, [2]], ["b", 1, [2]]])}, "overlap"),
        ({"labels": labels([["a", -1, [2]]])}, "malformed"),
        ({"labels": labels(node_names=list("aabcd"))}, "name each node once"),
        ({"labels": np.frombuffer(b"[" * 10**5, np.uint8)}, "malformed"),
    ],
)
def test_every_array_is_checked(tmp_path, arrays, message):
    with pytest.raises(InputError, match="net.npz.*" + message):
        load(changed(tmp_path, **arrays))


def test_a_pickle_is_never_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(InputError, match="pickles are never loaded"):
        load(changed(tmp_path, weights=np.array([Touch()])))
    assert not (tmp_path / "ran").exists()


def test_an_array_that_promises_more_than_it_holds_is_refused(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(path := changed(tmp_path, weights=None), "a") as archive:
        archive.writestr("weights.npy", header.getvalue())
    with pytest.raises(InputError, match="promises 8,000,000,000,128 bytes"):
        load(path)
