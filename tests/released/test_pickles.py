"""Pickles of release 0.1.0 give all that they gave, and all that their classes have gained since."""

import dataclasses
import pickle

import pytest
from torchhgp.constraints import resolve

from tests.released.observations import of_constraints, of_graph, of_result, plain
from tests.released.recorded import FOLDER, RECORDED, unpickled
from torchhgp import Constraints, Mesh, evaluate, load, partition

GIVEN_IDS = {"invalid": [9, 9, 4, 9, 1, 4, 1]}  # its violations name the parts as they were given

# A result keeps what it has worked out, so a used one holds more classes than a fresh one.
each_result = pytest.mark.parametrize(
    ("name", "state"), [(name, state) for name in RECORDED["results"] for state in ("fresh", "used")]
)


def attributes_of(value):
    """Every public attribute but the methods, so that one added later is covered too."""
    found = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    return {name: repr(plain(each)) for name, each in found.items() if not callable(each)}


@pytest.mark.parametrize("name", RECORDED["graphs"])
def test_a_graph_opens_whole(name):
    graph = unpickled(name)
    assert of_graph(graph) == RECORDED["graphs"][name]
    assert attributes_of(graph) == attributes_of(load(FOLDER / f"{name}.npz"))


@pytest.mark.parametrize("name", RECORDED["constraints"])
def test_constraints_open_whole(name):
    limits = unpickled("constraints")[name]
    assert of_constraints(limits) == RECORDED["constraints"][name]
    made_now = Constraints(**limits.limits(), chip=limits.chip)
    assert (limits, hash(limits), attributes_of(limits)) == (
        made_now,
        hash(made_now),
        attributes_of(made_now),
    )
    assert dataclasses.replace(limits, max_work=5).limits() == limits.limits() | {"max_work": 5}


def test_a_pickled_chip_has_its_mesh_and_costs():
    limits, graph = unpickled("constraints")["loihi1"], unpickled("layers")
    assert limits.chip == resolve("loihi1").chip
    old, new = (partition(graph, each, preset="fast") for each in (limits, "loihi1"))
    assert (old.assignment.tolist(), old.step_time) == (new.assignment.tolist(), new.step_time)


@each_result
def test_a_result_gives_what_it_gave_also_when_pickled_again(name, state):
    result = unpickled(f"{name}-{state}")
    assert of_result(result) == of_result(pickle.loads(pickle.dumps(result))) == RECORDED["results"][name]


@each_result
def test_a_result_does_all_that_a_new_one_does(name, state, tmp_path):
    def outputs(result):
        result.report(tmp_path / "page.html")
        page, cores = (tmp_path / "page.html").read_text("utf-8"), result.place(Mesh(2, 2)).cores.tolist()
        return attributes_of(result), str(result), result._repr_html_(), page, cores

    old = unpickled(f"{name}-{state}")
    new = evaluate(old.graph, GIVEN_IDS.get(name, old.assignment), old.constraints)
    new.seconds = old.seconds
    assert outputs(old) == outputs(new)
