import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.scoring import definitions
from tests.scoring.layers import dense_layers
from torchhgp import Constraints, Hypergraph, InputError, evaluate

CHAIN = [(0, [1, 2]), (1, 2), (2, 3)]


@pytest.mark.parametrize("seed", range(30))
def test_each_limit_holds_at_its_recount_and_breaks_one_below_it(seed):
    case = definitions.random_case(seed)
    graph, parts = case.graph(), definitions.random_assignment(case, seed)
    counts = definitions.counts(case, parts)
    values = {definitions.LIMIT_OF[name]: each for name, each in counts.items()} | {
        "max_parts": [max(parts) + 1]
    }
    tight = {name: max(1, *each) for name, each in values.items()}
    result = evaluate(graph, parts, Constraints(**tight))
    assert (result.valid, result.violations) == (True, [])
    assert {name: getattr(result, name).tolist() for name in counts} == counts
    for name, most in tight.items():
        for others in ({}, tight) if most > 1 else ():
            result = evaluate(graph, parts, Constraints(**others | {name: most - 1}))
            assert result.valid is False
            assert [name in line for line in result.violations] == [True] * values[name].count(most)


@pytest.mark.parametrize("seed", range(40))
def test_traffic_goes_from_each_edges_first_pin_and_adds_up_to_connectivity(seed):
    case = definitions.random_case(seed)
    parts = definitions.random_assignment(case, seed)
    expected = np.zeros((max(parts) + 1,) * 2)
    for (sources, destinations), weight in zip(case.edges, case.weights, strict=True):
        home = parts[min(sources or destinations, default=0)]
        for part in {parts[node] for node in sources | destinations} - {home}:
            expected[home, part] += weight
    result = evaluate(case.graph(), parts)
    traffic = result.traffic()
    assert traffic.indices().tolist() == np.array(expected.nonzero()).tolist()
    assert traffic.to_dense().tolist() == expected.tolist()
    assert traffic.sum() == result.connectivity


@pytest.mark.parametrize(
    "assignment",
    [
        [0, 0, 1, 2],
        (1, 1, 2, 3),
        [5, 5, 10**12, 2**62],
        np.array([3, 3, 4, 200], np.uint8),
        np.array([2.0, 1.0, 0.0, 0.0])[::-1],
        torch.tensor([0.0, 0.0, 2.0, 4.0], requires_grad=True),
    ],
    ids=str,
)
def test_any_tools_assignment_is_taken_and_its_gaps_are_closed(assignment):
    result = evaluate(Hypergraph.from_edges(CHAIN), assignment)
    assert (result.assignment.tolist(), result.assignment.dtype) == ([0, 0, 1, 2], torch.int64)
    assert (result.num_parts, result.connectivity, type(result.connectivity)) == (3, 3, float)


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ([0, 0, 1], "3 entries"),
        ([0, -1, 0, 0], "node 1 in part -1"),
        ([0, 0, 0.5, 0], "node 2 in part 0.5"),
        ([0, 0, 0, np.nan], "node 3 in part nan"),
        ([0, 0, 0, 10**30], "node 3"),
        (np.array([0, 2**63, 0, 0], np.uint64), "node 1"),
        ([[0, 0], [1, 1]], "shape"),
        (list("abcd"), "text"),
        (None, "NoneType"),
        (3, "one number"),
    ],
)
def test_a_bad_assignment_is_refused_with_its_cause(assignment, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(Hypergraph.from_edges(CHAIN), assignment)


def test_evaluate_asks_for_a_hypergraph():
    with pytest.raises(InputError, match=r"torchhgp\.load"):
        evaluate(CHAIN, [0, 0, 0, 0])


def test_a_result_shares_no_memory_with_its_caller():
    given = np.array([0, 0, 1, 1])
    result = evaluate(dense_layers({"a": (2,), "b": (2,)}), given)
    given[:] = 9
    assert result.assignment.tolist() == [0, 0, 1, 1]
    result.assignment[:] = 10**9
    assert result.traffic().to_dense().tolist() == [[0, 2], [0, 0]]


def test_by_population_has_each_layers_shape():
    layers = evaluate(dense_layers({"image": (1, 2, 3), "out": (2,)}), range(8)).by_population()
    assert {name: parts.tolist() for name, parts in layers.items()} == {
        "image": [[[0, 1, 2], [3, 4, 5]]],
        "out": [6, 7],
    }


def test_printing_gives_the_chips_and_the_fullest_part_against_each_limit():
    result = evaluate(dense_layers({"a": (200,), "b": (100,)}), [*range(200), *[200] * 100], "tianjic")
    assert result.num_chips == 2
    assert str(result) == (
        "201 cores on 2 tianjic chips of 156 cores, connectivity 200, valid\n"
        "limit        allowed  fullest core       mean\n"
        "max_size         256           100  39%   1.5\n"
        "max_inbound      256           200  78%   1.0\n"
        "The limits of tianjic were checked against no toolchain, only the published figures. "
        "They do not count memory or routes."
    )
    assert "201 cores" in result._repr_html_()


def test_an_invalid_result_says_so_briefly_in_the_ids_that_were_given():
    result = evaluate(Hypergraph.from_edges([], num_nodes=100), np.arange(100) // 2 + 1, Constraints(1))
    assert len(result.violations) == 50
    for text in (str(result), result._repr_html_()):
        assert "INVALID" in text
        assert "part 0 (given as 1) has size 2, and max_size is 1" in text
        assert "45 more" in text


def test_the_empty_graph_has_a_valid_empty_result():
    result = evaluate(Hypergraph.from_edges([]), [], "loihi1")
    assert (result.num_parts, result.connectivity, result.valid, result.by_population()) == (0, 0, True, {})
    assert result.traffic().shape == (0, 0)
    assert str(result).startswith("0 cores")


def test_a_result_survives_pickling():
    result = evaluate(Hypergraph.from_edges(CHAIN), [0, 0, 1, 1], "loihi1")
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_pickle_of_the_first_release_opens_with_all_that_a_new_result_has():
    old = pickle.loads(Path(__file__).with_name("partition-0.1.0.pickle").read_bytes())
    new = evaluate(Hypergraph.from_edges(CHAIN), [0, 0, 2, 2], "loihi1", max_memory=None)
    assert (str(old), old.seconds) == (str(new), {"search": 1.0})
    assert (old.cut, old.step_time, old.block_shapes, old.num_relays) == (2, new.step_time, None, 0)
    assert old.place().cores.tolist() == new.place().cores.tolist()


def test_saving_writes_part_ids_or_a_table_of_layers(tmp_path):
    result = evaluate(dense_layers({"in": (2,), "=out": (1,)}), [1, 0, 1])
    result.save(tmp_path / "net.part")
    result.save(tmp_path / "net.csv")
    assert (tmp_path / "net.part").read_text() == "1\n0\n1\n"
    rows = (tmp_path / "net.csv").read_text("utf-8-sig").splitlines()
    assert rows == ["node,population,index,part", "0,in,0,1", "1,in,1,0", "2,'=out,0,1"]


@pytest.mark.parametrize("seed", range(10))
def test_the_cut_is_the_weight_of_the_edges_that_touch_several_parts(seed):
    case = definitions.random_case(seed)
    parts = definitions.random_assignment(case, seed)
    spans = (len({parts[node] for node in sources | destinations}) for sources, destinations in case.edges)
    assert evaluate(case.graph(), parts).cut == sum(w for w, span in zip(case.weights, spans) if span > 1)
