import gzip
import os
import struct
import threading

import numpy as np
import pytest

from tests.graph.formats.graphs import assert_same, axon_bytes, edges_of, load_bytes, random_edges
from torchhgp import Hypergraph, InputError, load
from torchhgp.graph.formats import axons
from torchhgp.graph.storage import bundling

SOURCE_COUNTS = {".snn": (1,), ".axh": (1, 1, 2, 3)}
EDGES = [([0], [1, 2], 0.5), ([2], [1], 1.25)]
SNN = axon_bytes(".snn", 3, EDGES)


@pytest.mark.parametrize("extension", SOURCE_COUNTS)
@pytest.mark.parametrize("window", [4, 100, 10**5])
@pytest.mark.parametrize("packed", [False, True])
def test_any_window_gives_the_graph_of_the_edges(tmp_path, monkeypatch, extension, window, packed):
    monkeypatch.setattr(axons, "WINDOW_WORDS", window)
    pairs = random_edges(window, source_counts=SOURCE_COUNTS[extension])
    weights = np.arange(len(pairs)) / 8
    data = axon_bytes(extension, 31, [(*pair, weight) for pair, weight in zip(pairs, weights, strict=True)])
    graph = load_bytes(tmp_path, "net" + extension + ".gz" * packed, gzip.compress(data) if packed else data)
    assert_same(graph, Hypergraph.from_edges(pairs, weights=weights, num_nodes=31))


@pytest.mark.parametrize("extension", SOURCE_COUNTS)
def test_saving_writes_the_published_layout(tmp_path, monkeypatch, extension):
    monkeypatch.setattr(bundling, "PINS_PER_BATCH", 100)
    graph = Hypergraph.from_edges(random_edges(0, source_counts=SOURCE_COUNTS[extension]), weights=0.25)
    graph.save(tmp_path / f"net{extension}")
    assert (tmp_path / f"net{extension}").read_bytes() == axon_bytes(extension, 30, edges_of(graph))


@pytest.mark.parametrize("name", ["net.snn", "net.snn.gz"])
def test_a_file_cut_at_any_byte_is_refused(tmp_path, name):
    for length in range(len(SNN)):
        data = gzip.compress(SNN[:length]) if name.endswith("gz") else SNN[:length]
        with pytest.raises(InputError, match=f"{name}.* byte {length}\\b"):
            load_bytes(tmp_path, name, data)


@pytest.mark.parametrize("window", [6, 100])
@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.snn", SNN + b"\0", "byte 44: the file goes on after the 2 edges"),
        (
            "a.snn",
            axon_bytes(".snn", 3, [*EDGES, ([1], [0, 3], 1)]),
            "byte 56: edge 2 has node 3, but .* 3 nodes",
        ),
        (
            "a.snn",
            axon_bytes(".snn", 3, [*EDGES, ([2**32 - 1], [0], 1)]),
            "byte 48: edge 2 has node 4,294,967,295",
        ),
        ("a.snn", axon_bytes(".snn", 3, [*EDGES, ([1], [0], -1)]), "byte 56: edge 2 has the weight -1"),
        ("a.snn", axon_bytes(".snn", 3, [([1], [], np.nan)]), "byte 16: edge 0 has the weight nan"),
        ("a.snn", axon_bytes(".snn", 3, [([1], [], np.inf)]), "byte 16: edge 0 has the weight inf"),
        ("a.snn", struct.pack("<2I", 3, 2**31), "byte 4: the header promises 2,147,483,648 edges"),
        ("a.snn", struct.pack("<2I", 2**32 - 1, 0), "byte 0: .* 4,294,967,295 nodes, and the limit"),
        (
            "a.snn",
            struct.pack("<5I", 3, 1, 2**32 - 1, 0, 0),
            "byte 8: edge 0 of 1 takes 17,179,869,192 bytes",
        ),
        ("a.axh", axon_bytes(".axh", 3, [([], [1], 1)]), "byte 12: edge 0 has 0 sources among 1 pins"),
        ("a.axh", struct.pack("<6I", 3, 1, 1, 2, 0, 0), "byte 12: edge 0 has 2 sources among 1 pins"),
        ("a.axh", axon_bytes(".axh", 3, [([0, 7], [1], 1)]), "byte 20: edge 0 has node 7"),
    ],
)
def test_a_fault_is_refused_with_its_byte(tmp_path, monkeypatch, window, name, data, message):
    monkeypatch.setattr(axons, "WINDOW_WORDS", window)
    with pytest.raises(InputError, match=f"{name}, {message}"):
        load_bytes(tmp_path, name, data)


def test_a_node_count_that_spells_the_gzip_mark_is_only_a_count(tmp_path):
    assert load_bytes(tmp_path, "net.snn", b"\x1f\x8b\x08\0\0\0\0\0").num_nodes == 0x088B1F


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "net.snn")
    threading.Thread(target=pipe.write_bytes, args=[SNN], daemon=True).start()
    assert edges_of(load(pipe)) == EDGES
