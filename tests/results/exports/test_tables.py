from collections import Counter

import numpy as np
import pytest

from tests.scoring import definitions
from tests.spiking import with_skips
from torchhgp import Hypergraph, InputError, Mesh, Placement, evaluate


def of_core(tables, name, core):
    offsets = getattr(tables, f"{name[:-1]}_offsets")
    return getattr(tables, name)[offsets[core] : offsets[core + 1]].tolist()


def delivered(tables, destinations, fired):
    """Run the cores: who hears which edge, when the nodes `fired` spike and the host sends every input."""
    cores = range(len(tables.neuron_offsets) - 1)
    packets = tables.inputs.tolist()
    for core in cores:
        own = set(of_core(tables, "neurons", core)) & fired
        packets += [row for row in of_core(tables, "routes", core) if row[0] in own]
    heard = Counter()
    for _, core, index in packets:
        edge = of_core(tables, "axons", core)[index]
        targets = destinations[edge] & set(of_core(tables, "neurons", core))
        assert targets
        heard.update((edge, target) for target in targets)
    return heard


def expected(edges, fired):
    heard = Counter()
    for edge, (sources, destinations) in enumerate(edges):
        heard += Counter({(edge, target): len(sources & fired) if sources else 1 for target in destinations})
    return heard


@pytest.mark.parametrize("seed", range(25))
def test_spikes_sent_through_the_tables_reach_just_the_graphs_targets(seed):
    case, generator = definitions.random_case(seed), np.random.default_rng(seed)
    result = evaluate(case.graph(), definitions.random_assignment(case, seed))
    mesh = Mesh(result.num_parts, 2)
    placement = Placement(result, mesh, generator.permutation(mesh.num_cores)[: result.num_parts])
    fired = set(np.flatnonzero(generator.random(result.graph.num_nodes) < 0.6).tolist())
    for mapped, count in ((result, result.num_parts), (placement, mesh.num_cores)):
        tables = mapped.core_tables()
        assert delivered(tables, [each for _, each in case.edges], fired) == expected(case.edges, fired)
        homes = np.arange(count).repeat(np.diff(tables.neuron_offsets))
        assert homes[np.argsort(tables.neurons)].tolist() == mapped.assignment.tolist()
    assert np.diff(result.core_tables().axon_offsets).tolist() == result.inbound.tolist()


def test_a_skip_connection_shares_its_neurons_axon():
    graph = with_skips()
    assert len(graph.bundles.extra_edges)
    result = evaluate(graph, np.random.default_rng(0).integers(20, size=graph.num_nodes))
    sides = (
        [set(np.flatnonzero(row).tolist()) for row in each.to_dense().numpy()]
        for each in (graph.sources, graph.destinations)
    )
    edges, fired, tables = list(zip(*sides)), set(range(graph.num_nodes)), result.core_tables()
    assert delivered(tables, [each for _, each in edges], fired) == expected(edges, fired)
    assert np.diff(tables.route_offsets).tolist() == result.routes.tolist()


def test_inputs_from_off_the_chip_take_no_neurons_slot():
    graph = Hypergraph.from_edges([([], [1, 2]), (2, 1)], node_sizes=[0, 1, 1])
    tables = evaluate(graph, [0, 0, 1]).core_tables()
    assert tables.neurons.tolist() == [1, 0, 2]
    assert (tables.inputs.tolist(), tables.routes.tolist()) == ([[0, 0, 0], [0, 1, 0]], [[2, 0, 1]])


def test_numpy_reads_the_saved_tables(tmp_path):
    tables = evaluate(Hypergraph.from_edges([(0, [1, 2])]), [0, 0, 1]).core_tables()
    tables.save(tmp_path / "tables.npz")
    with np.load(tmp_path / "tables.npz") as saved:
        assert {name: saved[name].tolist() for name in saved} == {
            name: array.tolist() for name, array in tables._asdict().items()
        }
    with pytest.raises(InputError, match=r"End the name in \.npz"):
        tables.save(tmp_path / "tables.csv")


def test_the_empty_graph_has_empty_tables():
    tables = evaluate(Hypergraph.from_edges([]), []).core_tables()
    assert (tables.routes.shape, tables.route_offsets.tolist()) == ((0, 3), [0])
