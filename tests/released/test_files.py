"""Every kind of file that release 0.1.0 wrote opens whole."""

import pytest

from tests.released.observations import of_graph
from tests.released.recorded import FOLDER, RECORDED
from torchhgp import load
from torchhgp.graph.formats.partitions import read_partition


@pytest.mark.parametrize("name", RECORDED["graphs"])
def test_an_archive_gives_the_graph_that_was_saved_and_is_saved_again(name, tmp_path):
    graph = load(FOLDER / f"{name}.npz")
    graph.save(tmp_path / "again.npz")
    assert of_graph(graph) == of_graph(load(tmp_path / "again.npz")) == RECORDED["graphs"][name]
    assert (graph.num_relays, graph.spikes) == (0, None)


@pytest.mark.parametrize("name", RECORDED["texts"])
def test_a_network_in_another_format_reads_as_it_did(name):
    assert of_graph(load(FOLDER / name)) == RECORDED["texts"][name]


@pytest.mark.parametrize("name", RECORDED["tables"])
def test_a_partition_file_gives_the_assignment_that_was_saved(name):
    graph = load(FOLDER / f"{name.partition('.')[0]}.npz")
    assert (
        read_partition(FOLDER / name, graph.num_nodes, graph.node_names).tolist() == RECORDED["tables"][name]
    )


@pytest.mark.parametrize("name", ["names.csv", "names.tsv"])
def test_a_table_with_names_fits_the_graph_that_has_lost_them(name):
    expected = RECORDED["tables"][name]
    assert read_partition(FOLDER / name, len(expected)).tolist() == expected
