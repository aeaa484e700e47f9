"""Every kind of file that a release wrote or read opens whole."""

import nir
import numpy as np
import pytest

from tests.released.observations import FIRST, SECOND, of_chip, of_graph, of_nir, of_placement, plain
from tests.released.recorded import FOLDERS, RECORDED, each_of, unpickled
from torchhgp import Placement, evaluate, load
from torchhgp.graph.formats.partitions import read_partition
from torchhgp.hardware.constraints import resolve


@each_of("graphs")
def test_an_archive_gives_the_graph_that_was_saved_and_is_saved_again(release, name, tmp_path):
    graph = load(FOLDERS[release] / f"{name}.npz")
    graph.save(tmp_path / "again.npz")
    for opened in (graph, load(tmp_path / "again.npz")):
        assert of_graph(opened, release) == RECORDED[release]["graphs"][name]
    if release == FIRST:
        assert (graph.num_relays, graph.spikes) == (0, None)


@pytest.mark.parametrize("name", ["spikes", "relays", "skips", "everything"])
def test_the_recorded_archives_include_version_2(name):
    with np.load(FOLDERS[SECOND] / f"{name}.npz") as archive:
        assert archive["format_version"] == 2


@each_of("texts")
def test_a_network_in_another_format_reads_as_it_did(release, name):
    assert of_graph(load(FOLDERS[release] / name), release) == RECORDED[release]["texts"][name]


@each_of("tables")
def test_a_partition_file_gives_the_assignment_that_was_saved(release, name):
    graph = load(FOLDERS[release] / f"{name.partition('.')[0]}.npz")
    parts = read_partition(FOLDERS[release] / name, graph.num_nodes, graph.node_names)
    assert parts.tolist() == RECORDED[release]["tables"][name]


@pytest.mark.parametrize("release", RECORDED)
@pytest.mark.parametrize("name", ["names.csv", "names.tsv"])
def test_a_table_with_names_fits_the_graph_that_has_lost_them(release, name):
    expected = RECORDED[release]["tables"][name]
    assert read_partition(FOLDERS[release] / name, len(expected)).tolist() == expected


@each_of("placements")
@pytest.mark.parametrize("suffix", [".csv", ".part"])
def test_a_table_of_physical_cores_gives_the_placement_again(release, name, suffix):
    stored = unpickled(release, f"placed-{name}-fresh")
    cores = read_partition(FOLDERS[release] / f"placed-{name}{suffix}", stored.graph.num_nodes)
    again = Placement(evaluate(stored.graph, cores, stored.constraints), stored.mesh, np.unique(cores))
    for key in ("assignment", "hops", "between_chips", "busiest_link", "save"):
        assert of_placement(again)[key] == RECORDED[release]["placements"][name][key]


@each_of("placements")
def test_a_file_of_core_tables_keeps_its_arrays(release, name, tmp_path):
    expected = RECORDED[release]["placements"][name]["core_tables"]
    unpickled(release, f"placed-{name}-fresh").core_tables().save(tmp_path / "again.npz")
    for path in (FOLDERS[release] / f"placed-{name}-tables.npz", tmp_path / "again.npz"):
        with np.load(path) as tables:
            assert {key: plain(tables[key]) for key in expected} == expected


@each_of("chips")
def test_a_chip_file_gives_the_chip_that_it_gave(release, name):
    assert of_chip(resolve(FOLDERS[release] / name).chip) == RECORDED[release]["chips"][name]


def test_nir_with_cores_is_still_the_network_and_would_get_the_same_cores():
    path = FOLDERS[SECOND] / "placed-split.nir"
    for key in ("sources", "destinations", "populations"):
        assert of_graph(load(path), SECOND)[key] == RECORDED[SECOND]["graphs"]["skips"][key]
    network = nir.read(path)
    assert of_nir(network) == RECORDED[SECOND]["nir"][path.name]
    for node in network.nodes.values():
        node.metadata = {}
    mapped = unpickled(SECOND, "placed-split-fresh").to_nir(network)
    assert of_nir(mapped) == RECORDED[SECOND]["nir"][path.name]
