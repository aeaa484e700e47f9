"""Pickles of each release give all that they gave, and all that their classes have gained since."""

import dataclasses
import pickle
import pkgutil

import pytest

import torchhgp
from tests.released.observations import (
    FIRST,
    SECOND,
    of_chip,
    of_constraints,
    of_graph,
    of_partitioner,
    of_placement,
    of_result,
    plain,
)
from tests.released.recorded import FOLDERS, RECORDED, each_of, unpickled
from torchhgp import Constraints, HypergraphPartitioner, Mesh, Placement, evaluate, load, partition
from torchhgp.hardware.constraints import resolve
from torchhgp.released import RELEASED_PATHS

GIVEN_IDS = {"invalid": [9, 9, 4, 9, 1, 4, 1]}  # its violations name the parts as they were given

# An object keeps what it has worked out, so a used one holds more classes than a fresh one.
fresh_and_used = pytest.mark.parametrize("state", ["fresh", "used"])


def attributes_of(value):
    """Every public attribute but the methods, so that one added later is covered too."""
    found = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    return {name: repr(plain(each)) for name, each in found.items() if not callable(each)}


def pickled_again(value):
    return pickle.loads(pickle.dumps(value))


def outputs_of(mapping, folder):
    mapping.report(folder / "page.html")
    return attributes_of(mapping), str(mapping), mapping._repr_html_(), (folder / "page.html").read_bytes()


@each_of("graphs")
def test_a_graph_opens_whole(release, name):
    graph = unpickled(release, name)
    assert of_graph(graph, release) == RECORDED[release]["graphs"][name]
    assert attributes_of(graph) == attributes_of(load(FOLDERS[release] / f"{name}.npz"))


@each_of("constraints")
def test_constraints_open_whole(release, name):
    limits = unpickled(release, "constraints")[name]
    assert of_constraints(limits, release) == RECORDED[release]["constraints"][name]
    made_now = Constraints(**limits.limits(), chip=limits.chip)
    assert limits == made_now
    assert hash(limits) == hash(made_now)
    assert attributes_of(limits) == attributes_of(made_now)
    assert dataclasses.replace(limits, max_work=5).limits() == limits.limits() | {"max_work": 5}


@pytest.mark.parametrize("release", RECORDED)
def test_a_named_chip_has_its_mesh_and_costs(release):
    limits, graph = unpickled(release, "constraints")["loihi1"], unpickled(release, "layers")
    assert (limits.chip.mesh, limits.chip.costs) == (
        resolve("loihi1").chip.mesh,
        resolve("loihi1").chip.costs,
    )
    old, new = (partition(graph, each, preset="fast") for each in (limits, "loihi1"))
    assert (old.assignment.tolist(), old.step_time) == (new.assignment.tolist(), new.step_time)


def test_a_chip_its_mesh_and_its_costs_open_whole():
    stored, chip = unpickled(SECOND, "chip"), resolve(FOLDERS[SECOND] / "mine.toml").chip
    assert of_chip(stored["chip"]) == RECORDED[SECOND]["chips"]["mine.toml"]
    for name, made_now in {"chip": chip, "mesh": chip.mesh, "costs": chip.costs}.items():
        assert stored[name] == made_now
        assert hash(stored[name]) == hash(made_now)
        assert attributes_of(stored[name]) == attributes_of(made_now)


@each_of("results")
@fresh_and_used
def test_a_result_gives_what_it_gave_also_when_pickled_again(release, name, state):
    result = unpickled(release, f"{name}-{state}")
    for opened in (result, pickled_again(result)):
        assert of_result(opened, release) == RECORDED[release]["results"][name]


@each_of("results")
@fresh_and_used
def test_a_result_does_all_that_a_new_one_does(release, name, state, tmp_path):
    old = unpickled(release, f"{name}-{state}")
    new = evaluate(old.graph, GIVEN_IDS.get(name, old.assignment), old.constraints)
    new.seconds = old.seconds
    if release != FIRST:
        new.block_shapes = old.block_shapes
    assert outputs_of(old, tmp_path) == outputs_of(new, tmp_path)
    assert old.place(Mesh(6, 6)).cores.tolist() == new.place(Mesh(6, 6)).cores.tolist()


@each_of("placements")
@fresh_and_used
def test_a_placement_gives_what_it_gave_and_does_all_that_a_new_one_does(release, name, state, tmp_path):
    old = unpickled(release, f"placed-{name}-{state}")
    for opened in (old, pickled_again(old)):
        assert of_placement(opened) == RECORDED[release]["placements"][name]
    new = Placement(unpickled(release, f"{name}-fresh"), old.mesh, old.cores, dead=old.dead)
    assert outputs_of(old, tmp_path) == outputs_of(new, tmp_path)


@each_of("placements")
def test_core_tables_open_whole_and_can_be_saved(release, name, tmp_path):
    tables = unpickled(release, f"placed-{name}-tables")
    for key, expected in RECORDED[release]["placements"][name]["core_tables"].items():
        assert plain(getattr(tables, key)) == expected
    tables.save(tmp_path / "tables.npz")


def test_boxes_open_whole():
    boxes, placement = unpickled(SECOND, "placed-blocks-boxes"), unpickled(SECOND, "placed-blocks-fresh")
    assert boxes == placement.boxes()
    for core, held in boxes.items():
        assert all((placement.by_population()[box.population][box.slices] == core).all() for box in held)


def test_errors_keep_their_classes_and_messages():
    names = "Error", "InfeasibleError", "InputError", "UnsupportedModelError"
    opened = [(type(error), str(error)) for error in unpickled(SECOND, "errors")]
    assert opened == [(getattr(torchhgp, name), "What was found.") for name in names]


@each_of("partitioners")
@fresh_and_used
def test_a_partitioner_keeps_its_arguments_and_searches_as_a_new_one_does(release, name, state):
    old, graph = unpickled(release, f"partitioner-{name}-{state}"), unpickled(release, "spikes")
    new = HypergraphPartitioner(old.constraints, preset=old.preset, seed=old.seed, objective=old.objective)
    expected = new.partition(graph).assignment.tolist()
    for opened in (old, pickled_again(old)):
        assert of_partitioner(opened) == RECORDED[release]["partitioners"][name]
        assert opened.partition(graph).assignment.tolist() == expected


def test_a_partitioner_that_was_given_no_limits_still_sets_none_beside_num_parts():
    result = unpickled(SECOND, "partitioner-default-used").partition(unpickled(SECOND, "layers"), num_parts=2)
    assert result.constraints.max_inbound is None


class WithoutCaches(pickle.Unpickler):
    """Opens a pickle as if every class that the table calls a cache had been deleted from the package."""

    def find_class(self, module, name):
        target = RELEASED_PATHS.get(f"{module}.{name}".removeprefix("torchhgp."), "")
        if target.startswith("released."):
            return pkgutil.resolve_name(f"torchhgp.{target}")
        return super().find_class(module, name)


@pytest.mark.parametrize(("release", "name"), [(FIRST, "loihi1"), (SECOND, "timed")])
def test_a_result_needs_none_of_its_caches(release, name):
    with (FOLDERS[release] / f"{name}-used.pickle").open("rb") as file:
        assert of_result(WithoutCaches(file).load(), release) == RECORDED[release]["results"][name]


def test_a_pickle_of_the_oldest_protocol_needs_none_of_its_caches():
    with (FOLDERS[SECOND] / "placed-blocks-protocol0.pickle").open("rb") as file:
        assert of_placement(WithoutCaches(file).load()) == RECORDED[SECOND]["placements"]["blocks"]
