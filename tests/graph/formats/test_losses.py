import pytest

from tests.graph.formats.graphs import assert_same
from torchhgp import Hypergraph, InputError, load


@pytest.mark.parametrize(
    ("extensions", "edges", "options", "lost"),
    [
        (".snn .axh .csv", [(0, 1), ([], 1)], {}, r"edges with no source \(1 of 2 edges, first edge 1\)"),
        (".snn .csv", [([0, 1], 1)], {}, "edges with several sources"),
        (".snn .axh .csv", [(0, 1)], {"node_sizes": [1, 2]}, "node sizes other than 1"),
        (".snn .axh", [(0, 1)], {"weights": 1e39}, "weights outside the range of a 32-bit float"),
        (".snn .axh", [(0, 1)], {"weights": 1e-50}, "weights outside the range of a 32-bit float"),
        (".hgr", [([], 1)], {"weights": 0.5}, "fractional weights"),
        (".csv .tsv", [(0, 1), (1, [])], {}, "edges with no destination"),
        (".csv", [(0, 1), (0, 2)], {}, "the separate edges of one source"),
        (".csv", [(0, 2)], {"num_nodes": 5}, r"nodes with no synapse \(2 of 5 nodes, first node 3\)"),
    ],
)
def test_a_lossy_save_says_what_would_be_lost_and_writes_nothing(tmp_path, extensions, edges, options, lost):
    for extension in extensions.split():
        with pytest.raises(InputError, match=f"{extension} would lose {lost}.* .npz"):
            Hypergraph.from_edges(edges, **options).save(tmp_path / f"net{extension}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.snn", "a.AXH", "a.csv", "a.tsv", "a.npz", "a.snn.gz", "a.csv.gz"])
@pytest.mark.parametrize("synapses", [([], []), ([0, 0, 4, 5, 5], [0, 5, 2, 0, 5])])
def test_a_network_that_fits_the_format_comes_back_the_same(tmp_path, name, synapses):
    graph = Hypergraph.from_synapses(*synapses, rates=0.375)
    graph.save(tmp_path / name)
    assert_same(load(tmp_path / name), graph)
