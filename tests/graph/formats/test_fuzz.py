"""Each damaged file loads as a sound graph or raises InputError. FUZZ_ROUNDS makes the run longer."""

import gzip
import os
import random
from pathlib import Path

import pytest

from tests.graph.formats.graphs import assert_same, axon_bytes, edges_of, load_bytes
from torchhgp import Hypergraph, InputError
from torchhgp.graph import bundles
from torchhgp.graph.formats.partitions import read_partition

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 150))
EDGES = [([0], [1, 2, 4], 0.5), ([3], [4, 2, 1], 2.0), ([4], [], 0.0)]
GRAPHS = {
    "a.snn": axon_bytes(".snn", 5, EDGES),
    "a.snn.gz": gzip.compress(axon_bytes(".snn", 5, EDGES), mtime=0),
    "a.axh": axon_bytes(".axh", 5, [*EDGES, ([1, 2], [3], 1.0)]),
    "a.hgr": b"% c\n3 4 11\n2 1 2 2\n1 3\n7 4 1\n1\n2\n0\n1\n",
    "b.hgr": b"3 3\n2 3\n1 3\n1 3\n",
    "a.csv": b"Title\npre;post;rate\n0;1;0,5\n0;2;0,5 # c\n2;1;1\n",
    "b.csv": b'source,target,weight\n"a,""b",c,1\nc,"d\ne",2\n7,\'=f,3\n',
    "c.csv": b"0,1,2\n1,2,3\n",
    "d.csv": b",a,b,c\na,0,1,\nb,0.5,0,1\nc,0,0,0\nTotal,1,1,1\n",
    "e.csv": b"0 1 0 0\n0 0 1 1\n1 0 0 0\n0 0 0 0\n",
    "f.csv": b'"bodyId_pre" "bodyId_post" "type"\n"1" 2104 1405.0 "gap"\n"2" 1405 77 "x"\n"3" 3 4 "y"\n',
    "g.csv": b"# columns = ['i', 'j', 'weight']\n0\t1\t0.5\n1\t2\t-1\n",
    "h.csv": b"Neuron 1,Neuron 2,Type,pre_pop,post_pop\na,b,EJ,x,y\nb,c,R,x,x\nc,NMJ,NMJ,x,x\n",
    "a.txt": b"pre post\n0 1\n1 2\n",
    "a.mtx": b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 3 1\n",
    "a.tsv": "a\tb\t1\né\tb\t2\n".encode("utf-16"),
    "a.npz": Path(__file__).with_name("version1.npz").read_bytes(),
}
PARTITIONS = [
    b"0\n1 % c\n1\n",
    b'node,population,index,part\na,,0,1\n"b",,1,0\nc,,2,2\n',
    b"[0, 1, 1]",
    b",id,core\n0,2,1\n1,0,1\n2,1,0\n",
    b"2 0\n1 1\n0 1\n",
]
SPLICES = [
    *(bytes([byte]) for byte in b'\n\r\t ,;|"#%-.019e\0\x80\xff'),
    *(
        b"\xff\xff\xff\x7f",
        b"\xff" * 4,
        bytes(4),
        b"9" * 25,
        b"1e999",
        b"nan",
        b"\xef\xbb\xbf",
        b"pre",
        b'""',
    ),
]


def mutants(data):
    generator = random.Random(data)
    for _ in range(ROUNDS):
        mutant = bytearray(data)
        for _ in range(generator.randint(1, 4)):
            at = generator.randint(0, len(mutant))
            splice = generator.choice([*SPLICES, b"", b"", b"", generator.randbytes(1), data[at : at + 9]])
            mutant[at : at + generator.choice([0, 1, len(splice), len(splice), 5, len(data)])] = splice
        yield bytes(mutant)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_a_damaged_graph_loads_or_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(bundles, "MAX_NODES", 10**5)
    assert load_bytes(tmp_path, name, GRAPHS[name]).num_pins  # or refusing everything would pass
    for data in mutants(GRAPHS[name]):
        try:
            graph = load_bytes(tmp_path, name, data)
        except InputError as error:
            assert name in str(error), data
            continue
        edges = [edge[:2] for edge in edges_of(graph)]
        assert_same(graph, Hypergraph.from_edges(edges, weights=graph.weights, node_sizes=graph.node_sizes))


@pytest.mark.parametrize("clean", PARTITIONS)
@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("names", [None, ("a", "b", "c")])
def test_a_damaged_partition_loads_or_is_refused(tmp_path, clean, names):
    (tmp_path / "parts.csv").write_bytes(clean)
    assert len(read_partition(tmp_path / "parts.csv", 3, ("a", "b", "c") if b"node" in clean else None)) == 3
    for data in mutants(clean):
        (tmp_path / "parts.csv").write_bytes(data)
        try:
            parts = read_partition(tmp_path / "parts.csv", 3, names)
        except InputError as error:
            assert "parts.csv" in str(error), data
            continue
        assert parts.shape == (3,) and parts.min() >= 0, data
