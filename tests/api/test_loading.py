import gzip
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import nir
import numpy as np
import pytest
import torch

from tests.graph.formats.graphs import assert_same, load_bytes
from torchhgp import Hypergraph, InputError, load
from torchhgp.api.loading import as_graph
from torchhgp.runtime import memory

CAPPED = """
import resource, sys, torchhgp.api.loading
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**29,) * 2)
for path in sys.argv[1:]:
    try:
        torchhgp.load(path)
    except torchhgp.InputError as error:
        print(error)
"""


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("missing.snn", {}, "missing.snn does not exist"),
        ("missing.npz", {}, "missing.npz does not exist"),
        ("missing.txt", {}, "missing.txt does not exist"),
        (".", {}, "is a folder"),
        ("net.txt", {}, "its extension is .txt. The formats are .nir, .snn"),
        ("net.npz.gz", {}, "compressed already"),
        ("net.hgr", {"pre_column": "a"}, "pre_column is for .csv and .tsv"),
        ("net.hgr", {"external_inputs": True}, "marks no inputs"),
        ("net.hgr", {"pooling": "neurons"}, "has no pooling layers"),
        ("net.hgr", {"format": "json"}, "format is 'json', but it takes one of nir, snn"),
        ("net.dat", {}, "--format csv"),
    ],
)
def test_a_wrong_path_or_keyword_is_refused(tmp_path, name, options, message):
    if name.startswith("net"):
        (tmp_path / name).write_text("0 0\n")
    with pytest.raises(InputError, match=message):
        load(tmp_path / name, **options)


@pytest.mark.parametrize("format", ["snn", "axh", "csv", "tsv", "npz"])
def test_a_named_format_overrules_the_extension(tmp_path, format):
    graph = Hypergraph.from_synapses([0, 0, 2], [1, 2, 1], rates=0.5)
    graph.save(tmp_path / f"net.{format}")
    path = (tmp_path / f"net.{format}").rename(tmp_path / "net.hgr")
    assert_same(load(path, format=format), graph)
    assert_same(as_graph(path, None, None, {"format": "." + format.upper()}), graph)


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("net.txt", b"pre post\n0 1\n", {}),
        ("net.txt.gz", gzip.compress("source;target\r\n0;1\r\n".encode("utf-16"), mtime=0), {}),
        ("net.conn", b"# columns = ['i', 'j', 'weight', 'delay']\n0 1 0.5 1\n", {}),
        ("net", b"1 0\n", {"pre_column": 2, "post_column": 1}),
    ],
)
def test_a_list_with_a_header_or_named_columns_needs_no_extension(tmp_path, name, data, options):
    assert_same(load_bytes(tmp_path, name, data, **options), Hypergraph.from_synapses([0], [1]))


def test_nir_is_known_by_its_contents_and_takes_its_keywords(tmp_path):
    nir.write(
        tmp_path / "net.h5", nir.NIRGraph.from_list(nir.Linear(np.eye(3)), nir.IF(np.ones(3), np.ones(3)))
    )
    assert load(tmp_path / "net.h5").num_synapses == 3
    assert load(tmp_path / "net.h5", zeros="keep", pooling="neurons").num_synapses == 9
    assert (
        as_graph(tmp_path / "net.h5", None, None, {"rates": 2, "format": "nir"}).weights.tolist() == [2] * 3
    )


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("model.pt", torch.save),
        ("model.PTH", lambda model, path: torch.save(model, path, _use_new_zipfile_serialization=False)),
        ("model.bin", lambda model, path: torch.save(model, path, _use_new_zipfile_serialization=False)),
        ("model.npz", torch.save),
        ("model.nir", torch.save),
        ("model.csv", torch.save),
        ("model.pkl", lambda model, path: path.write_bytes(pickle.dumps(model))),
        ("model.safetensors", lambda _, path: path.write_bytes(b"\2\0\0\0\0\0\0\0{}")),
    ],
)
def test_a_saved_model_is_told_how_to_be_passed_and_is_never_unpickled(tmp_path, name, save):
    save(Trap(tmp_path / "unpickled"), tmp_path / name)
    for read in (load, lambda path: as_graph(path, None, None, {}), lambda path: as_graph(path, 1, None, {})):
        with pytest.raises(InputError, match=r"saved model.*partition\(model, example_inputs="):
            read(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_only_paths_are_loaded_and_only_known_formats_saved(tmp_path):
    with pytest.raises(InputError, match="path of a file"):
        load(7)
    with pytest.raises(InputError, match=r"Cannot save .* its extension is .nir"):
        Hypergraph.from_edges([]).save(tmp_path / "net.nir")


def test_a_graph_too_big_for_the_free_memory_is_refused(tmp_path, monkeypatch):
    layer = Hypergraph.from_edges((node, range(2000)) for node in range(2000))
    monkeypatch.setattr(memory, "available_memory", lambda: 2**25)
    with pytest.raises(InputError, match=r"10,000,000 nodes .* needs about 0.6 GiB"):
        load_bytes(tmp_path, "net.hgr", "0 10000000\n")
    with pytest.raises(InputError, match="4,000,000 destination pins"):
        _ = layer.destinations


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_cap_on_address_space_is_obeyed(tmp_path):
    files = {"a.snn": struct.pack("<2I", 10**8, 0), "a.hgr": b"0 100000000\n", "a.csv": b"0,99999999\n"}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    printed = subprocess.check_output([sys.executable, "-c", CAPPED, *files], cwd=tmp_path, text=True)
    assert printed.count("needs about 6.0 GiB of memory") == len(files)
