import pytest

from tests.graph.formats.graphs import assert_same, edges_of, load_bytes, random_graph
from torchhgp import Hypergraph, InputError, load


@pytest.mark.parametrize(
    ("text", "weights", "sizes"),
    [
        ("2 3\n1 2 2\n3\n", [1, 1], [1, 1, 1]),
        ("2 3 00\n2 1\n3", [1, 1], [1, 1, 1]),
        ("2 3 1\n5 1 2\n0.25 3\n", [5, 0.25], [1, 1, 1]),
        ("2 3 10\n1 2\n3\n4\n0\n12345678901\n", [1, 1], [4, 0, 12345678901]),
        ("2 3 11\n7 1 2\n0 3\n4\n5\n6\n", [7, 0], [4, 5, 6]),
        ("% top\n\n 2\t3 % header\n  % inside\n1.0  02 \t% end\n\n# other\n3%\n% last", [1, 1], [1, 1, 1]),
    ],
)
def test_each_fmt_gives_its_edges_weights_and_sizes(tmp_path, text, weights, sizes):
    graph = load_bytes(tmp_path, "net.hgr", text)
    assert edges_of(graph) == [([], [0, 1], weights[0]), ([], [2], weights[1])]
    assert graph.node_sizes.tolist() == sizes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("% nothing\n", "line 1: the file is empty"),
        ("%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 1\n", "line 1: .* Matrix Market"),
        ("edges nodes\n", "line 1: .* not a header"),
        ("1 2 7\n1 2\n", "line 1: .* not a header"),
        ("2 3\n% c\n1 2\n0 1\n", "line 4: '0' is not a node id .* count from 1"),
        ("2 3\n1 2\n3 4\n", "line 3: '4' is not a node id from 1 to 3"),
        ("2 3\n1 2\n3 x\n", "line 3: 'x' is not a node id"),
        ("2 3\n1 2.5\n3\n", "line 2: '2.5' is not a node id"),
        ("2 3\n1 -2\n3\n", "line 2: '-2' is not a node id"),
        ("2 3\n1 4294967298\n3\n", "line 2: '4294967298' is not a node id"),
        ("3 3\n1 2\n3\n", "line 3: the file ends here, after 2 of the 3 lines"),
        ("99999999999999 3\n1 2\n", "line 2: the file ends here"),
        ("1 3\n1 2\n\n3\n", "line 4: the file goes on.* fmt must be 10 or 11"),
        ("1 99999999999\n1 2\n", "line 1: .* 99,999,999,999 nodes, and the limit"),
        ("1 3 1\n-1 1 2\n", "line 2: the edge's weight is '-1'"),
        ("2 3 1\n1e290 1 2\n1 3\n", "line 2: .* too large"),
        ("1 3 1\ninf 1 2\n", "line 2: the edge's weight is 'inf'"),
        ("1 2 10\n1 2\n1\n1 1\n", "line 4: '1 1' is not a node size"),
        ("1 2 10\n1 2\n-1\n1\n", "line 3: '-1' is not a node size"),
        ("4 5\n2 3 4\n1 3\n1 2 4\n1 3\n", "line 1: this looks like a METIS graph"),
        ("3 2\n2\n1 3\n2\n", "line 1: this looks like a METIS graph"),
        ("3 1\n3\n\n1\n", "line 1: this looks like a METIS graph"),
        ("3 2 011\n9 2 5\n9 1 5 3 6\n9 2 6\n", "line 1: this looks like a METIS graph"),
        ("2 1 10 2\n1 1 2\n1 1 1\n", "line 1: .* METIS graph"),
    ],
)
def test_a_fault_is_refused_with_its_line_and_likely_cause(tmp_path, text, message):
    with pytest.raises(InputError, match="net.hgr, " + message):
        load_bytes(tmp_path, "net.hgr", text)


@pytest.mark.parametrize(
    ("pins", "options", "text"),
    [
        ([[1, 0], [2]], {}, "2 3\n1 2\n3\n"),
        ([[1, 0], []], {}, "2 2 1\n1 1 2\n1\n"),
        ([[0, 1]], {"weights": 3e9, "node_sizes": [0, 5]}, "1 2 11\n3000000000 1 2\n0\n5\n"),
        ([[0, 1], [1, 2], [0, 2]], {}, "3 3\n1 2\n2 3\n1 3\n"),
        ([[1, 2], [0, 2], [0, 1]], {}, "3 3\n% hypergraph\n2 3\n1 3\n1 2\n"),
        ([], {}, "0 0\n"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Mt-KaHyPar")
def test_saved_files_are_plain_hmetis_and_read_back(tmp_path, pins, options, text):
    graph = Hypergraph.from_edges([([], each) for each in pins], **options)
    graph.save(tmp_path / "net.hgr")
    assert (tmp_path / "net.hgr").read_text() == text
    assert_same(load(tmp_path / "net.hgr"), graph)


def test_saving_a_directed_graph_keeps_its_pins_and_says_that_direction_is_lost(tmp_path):
    edges = [edge[:2] for edge in edges_of(random_graph(0))]
    with pytest.warns(UserWarning, match="loses which pins are sources"):
        Hypergraph.from_edges(edges).save(tmp_path / "net.hgr")
    assert edges_of(load(tmp_path / "net.hgr")) == [([], sorted({*one, *other}), 1) for one, other in edges]


def connectivity_by_mtkahypar(path, parts):
    mtkahypar = pytest.importorskip("mtkahypar")
    library = mtkahypar.initialize(1, False)
    context = library.context_from_preset(mtkahypar.PresetType.DEFAULT)
    try:
        graph = library.hypergraph_from_file(str(path), context)
    except mtkahypar.InvalidInputError:
        return None
    return graph.create_partitioned_hypergraph(context, len(parts), parts).km1()


@pytest.mark.parametrize(
    ("pins", "options", "warning"),
    [
        ([[0, 1], [2], [1, 2]], {"weights": [0, 5, 2**31 - 6], "node_sizes": [0, 1, 2**31 - 2]}, None),
        ([[1, 2], [0, 2], [0, 1]], {}, None),
        ([[0, 1, 2], []], {}, "refuses edges with no pins"),
        ([[0, 1], [1, 2], [0, 2]], {"weights": 1e9}, "weights add up to 3,000,000,000"),
        ([[0, 1, 2]], {"weights": 2**30}, "connectivity can reach 2,147,483,648"),
        ([[0, 1, 2]], {"node_sizes": 10**9}, "node sizes that add up to 3,000,000,000"),
    ],
)
def test_saving_warns_exactly_where_mtkahypar_fails(tmp_path, recwarn, pins, options, warning):
    graph = Hypergraph.from_edges([([], each) for each in pins], **options)
    graph.save(tmp_path / "net.hgr")
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)
    exact = sum(weight * max(len(each) - 1, 0) for each, weight in zip(pins, graph.weights.tolist()))
    assert (connectivity_by_mtkahypar(tmp_path / "net.hgr", [0, 1, 2]) == exact) == (warning is None)


def test_a_real_circuit_equals_a_plain_reading(shared_data):
    path = shared_data / "ispd98" / "ibm01.weight.hgr"
    (num_edges, _, _), *rows = (
        [int(word) for word in line.split()] for line in path.read_text().splitlines()
    )
    edges = [([], [pin - 1 for pin in row]) for row in rows[:num_edges]]
    assert_same(load(path), Hypergraph.from_edges(edges, node_sizes=[size for [size] in rows[num_edges:]]))
