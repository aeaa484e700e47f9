import pickle

import numpy as np
import pytest

from tests.placing.parts import locate, one_node_a_part, scattered, walked
from tests.scoring.layers import dense_layers
from torchhgp import Chip, Hypergraph, InputError, Mesh, Placement, evaluate

DIRECTIONS = (1, 0), (-1, 0), (0, 1), (0, -1)  # along the first axis of the loads on links


@pytest.mark.parametrize("seed", range(6))
def test_dead_and_pinned_cores_are_kept_and_every_figure_is_recounted(seed):
    generator = np.random.default_rng(seed)
    width, height, slots, *chips = generator.integers((2, 2, 1, 1, 1), (5, 4, 4, 4, 3)).tolist()
    mesh = Mesh(width, height, cores_per_tile=slots, chips=tuple(chips))
    order = generator.permutation(mesh.num_cores).tolist()
    dead, live = order[: len(order) // 5], order[len(order) // 5 :]
    result = scattered(len(live) * (3 + seed % 2) // 4, seed)
    pinned = dict(zip(range(0, result.num_parts, 7), live))
    placement = result.place(mesh, dead=dead, pinned=pinned, seed=seed)

    cores = placement.cores.tolist()
    assert len(set(cores)) == result.num_parts
    assert set(cores) <= set(live)
    assert {part: cores[part] for part in pinned} == pinned
    assert placement.coordinates.tolist() == [list(locate(core, mesh)[1:]) for core in cores]
    assert placement.num_chips == len({locate(core, mesh)[0] for core in cores})
    between, loads = walked(placement)
    figures = placement.between_chips, placement.hops, placement.busiest_link
    assert figures == pytest.approx((between, sum(loads.values()), max(loads.values())))
    drawn = placement._outcome.links.loads
    assert {(DIRECTIONS[way], x, y): drawn[way, x, y] for way, x, y in np.argwhere(drawn)} == pytest.approx(
        loads
    )


@pytest.mark.filterwarnings("error")
def test_rates_of_any_scale_are_placed():
    result = one_node_a_part([0, 1, 2], [1, 2, 3], 4, rates=[1e200, 1e-200, 1e-200, 0])
    assert result.place(Mesh(2, 1, chips=(2, 1))).between_chips == 1e-200


def test_the_seed_fixes_the_placement():
    result, mesh = scattered(30), Mesh(4, 4, chips=(2, 1))
    first, again, other = (result.place(mesh, seed=seed).cores.tolist() for seed in (-1, -1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("count", "dead", "chips", "used"),
    [
        (4, (), (1, 1), 1),
        (4, [3, 4], (1, 2), 2),
        (16, (), (2, 2), 4),
        (12, (), (1, 3), 3),
        (28, (), (3, 3), 7),
    ],
)
def test_the_chips_own_mesh_takes_as_few_chips_as_hold_the_parts(count, dead, chips, used):
    placement = one_node_a_part([0], [1], count, limits=Chip("tiny", mesh=Mesh(2, 2))).place(dead=dead)
    assert (placement.mesh, placement.num_chips) == (Mesh(2, 2, chips=chips), used)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mesh": None}, "name no chip, and so no mesh"),
        ({"mesh": (2, 2)}, r"Give a torchhgp\.Mesh"),
        ({"mesh": Mesh(1, 2)}, "3 parts, and the mesh has 2 cores"),
        ({"dead": [0, 1, 1]}, "3 parts, and the mesh has 2 live cores of 4"),
        ({"dead": [4]}, "dead names core 4"),
        ({"dead": [-1]}, "A core in dead is -1"),
        ({"dead": np.array([True, False])}, "A core in dead is True"),
        ({"dead": 3}, "Give a list"),
        ({"pinned": {0: 1, 2: 1}}, "Parts 0 and 2 are both pinned to core 1"),
        ({"pinned": {0: 1}, "dead": {1}}, "core 1, which is dead"),
        ({"pinned": {3: 0}}, "part 3, and there are 3 parts"),
        ({"pinned": {0: 4}}, "pinned names core 4"),
        ({"pinned": {0: 0.5}}, "part 0 is pinned to is 0.5"),
        ({"pinned": [0, 1]}, "Give a dict"),
        ({"seed": 0.5}, "seed is 0.5"),
        ({"seed": np.array([1.5, 2])}, "seed is array"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        scattered(3).place(**{"mesh": Mesh(2, 2)} | arguments)


@pytest.mark.parametrize(
    ("cores", "cause"),
    [([0, 1], "2 entries"), ([0, 1, 1], "several parts"), ([0, 1, 3], "dead"), ([0, 1, 4], "cores 0 to 3")],
)
def test_another_tools_bad_placement_is_refused(cores, cause):
    with pytest.raises(InputError, match=cause):
        Placement(scattered(3), Mesh(2, 2), cores, dead=[3])


@pytest.mark.parametrize("count", [0, 1, 40])
@pytest.mark.filterwarnings("error")
def test_parts_with_no_traffic_are_placed_too(count, tmp_path):
    placement = evaluate(Hypergraph.from_edges([], num_nodes=count), range(count), "loihi1").place()
    assert (len(placement.cores.unique()), placement.hops, placement.busiest_link) == (count, 0, 0)
    assert placement.coordinates.shape == (count, 2)
    placement.report(tmp_path / "report.html")


def test_every_output_names_physical_cores_and_survives_pickling(tmp_path):
    result = evaluate(dense_layers({"in": (2,), "out": (1,)}), [1, 0, 1], "loihi1")
    placement = pickle.loads(pickle.dumps(result.place(pinned={0: 127, 1: 5}, dead=[9])))
    placement.save(tmp_path / "cores")
    assert (tmp_path / "cores").read_text().split() == ["5", "127", "5"]
    assert placement.by_population()["in"].tolist() == placement.assignment[:2].tolist() == [5, 127]
    assert "Placed on 8x4 tiles of 4 cores, 1 dead: 9 hops, 1 on the busiest link." in str(placement)
    assert result.assignment.tolist() == [1, 0, 1]


def test_a_placement_predicts_the_energy_of_its_own_hops():
    result = evaluate(dense_layers({"in": (1,), "out": (1,)}), [0, 1], "loihi1")
    near, far = (result.place(pinned={0: 0, 1: core}) for core in (1, 127))
    assert near.step_energy == result.step_energy
    assert (far.step_energy - near.step_energy) * 1e12 == pytest.approx(7 * 3.0 + 3 * 4.2)
