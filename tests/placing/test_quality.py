import itertools
import tracemalloc

import numpy as np
import pytest

from tests.placing.parts import cliques, grid, one_node_a_part, scattered
from torchhgp import Mesh, Placement
from torchhgp.placing import annealing, layout


@pytest.mark.parametrize(
    ("shape", "mesh"),
    [((20, 20), Mesh(20, 20)), ((6, 40), Mesh(40, 6)), ((24, 10), Mesh(30, 30))],
    ids=["square", "turned", "on a larger mesh"],
)
def test_a_shuffled_grid_is_unfolded_whatever_its_rates(shape, mesh):
    result = grid(*shape, rates=np.random.default_rng(0).lognormal(size=np.prod(shape)))
    assert result.place(mesh).hops <= 1.05 * result.connectivity


def test_separate_networks_are_each_unfolded():
    result = grid(10, 10, copies=4)
    assert result.place(Mesh(20, 20)).hops <= 1.15 * result.connectivity


def test_a_pinned_corner_turns_the_whole_grid():
    result = grid(12, 12)
    corner = int(result.place(Mesh(12, 12)).cores.argmin())
    placement = result.place(Mesh(12, 12), pinned={corner: 143})
    assert (placement.cores[corner], placement.hops) == (143, result.connectivity)


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_case_reaches_the_optimum_of_all_placements(seed):
    result = scattered(5, seed)
    mesh = Mesh(3, 2)
    best = min(Placement(result, mesh, cores).hops for cores in itertools.permutations(range(6), 5))
    assert result.place(mesh).hops == pytest.approx(best)


def test_a_grid_is_cut_straight_between_chips():
    result = grid(16, 16)
    placement = result.place(Mesh(8, 8, chips=(2, 2)))
    assert (placement.between_chips, placement.hops) == (32, result.connectivity)


def test_a_ring_crosses_between_chips_on_its_two_light_links():
    nodes = np.arange(8)
    result = one_node_a_part(nodes, (nodes + 1) % 8, 8, rates=[5, 5, 1, 5, 5, 5, 1, 5])
    assert result.place(Mesh(4, 1, chips=(2, 1))).between_chips == 2


def test_spare_chips_are_used_only_where_they_save_traffic_between_chips():
    mesh = Mesh(4, 4, chips=(2, 2))
    three = cliques(10, 10, 10).place(mesh)
    two = cliques(8, 8, 8, 8).place(mesh)
    assert (three.between_chips, three.num_chips) == (0, 3)
    assert (two.between_chips, two.num_chips) == (0, 2)


def test_each_cluster_finds_the_chip_whose_live_cores_hold_it():
    dead = [*range(9), *range(16, 20)]  # the chips keep 7, 12 and 16 cores
    assert cliques(16, 7, 12).place(Mesh(4, 4, chips=(3, 1)), dead=dead).between_chips == 0


def test_clusters_follow_their_pinned_parts_to_their_chips():
    result = cliques(12, 12, 12, 12)
    traffic = result.traffic().to_dense().numpy() + np.eye(48)
    firsts = np.unique((traffic > 0).argmax(axis=1)).tolist()
    placement = result.place(Mesh(4, 4, chips=(2, 2)), pinned=dict(zip(firsts, (63, 0, 40, 20))))
    assert placement.between_chips == 0


def test_a_whole_chip_is_preferred_to_two_damaged_ones():
    placement = scattered(16).place(Mesh(4, 4, chips=(3, 1)), dead=[0, 16])
    assert sorted(placement.cores.tolist()) == list(range(32, 48))


def test_no_more_tiles_are_used_than_the_parts_fill():
    placement = scattered(50, limits="loihi1").place()
    assert len(placement.coordinates.unique(dim=0)) == 13


@pytest.mark.parametrize("seed", range(8))
def test_dead_cores_cost_no_tile_that_can_be_spared(seed):
    generator = np.random.default_rng(seed)
    dead = generator.choice(48, 1 + seed, replace=False)
    rooms = 4 - np.bincount(dead // 4, minlength=12)
    fewest = 3 + seed
    count = np.sort(rooms)[-fewest:].sum()  # The parts exactly fill the roomiest tiles.
    placement = scattered(count, seed).place(Mesh(4, 3, cores_per_tile=4), dead=dead, seed=seed)
    assert len(placement.coordinates.unique(dim=0)) == fewest


@pytest.mark.parametrize("has_traffic", [True, False])
@pytest.mark.parametrize(
    ("mesh", "dead", "pinned"),
    [
        (None, [65], {}),
        (None, [0, 65, 70], {5: 127}),
        (Mesh(8, 4, cores_per_tile=4, chips=(2, 1)), range(0, 32, 4), {}),
    ],
)
def test_dead_cores_do_not_slow_a_step_while_whole_tiles_are_left(mesh, dead, pinned, has_traffic):
    nodes = np.arange(112 if has_traffic else 0)
    result = one_node_a_part(nodes, (nodes + 1) % 112, 112, limits="loihi1")
    assert result.place(mesh, dead=dead, pinned=pinned).step_time == result.step_time


def test_twenty_thousand_parts_need_no_dense_matrix(monkeypatch):
    monkeypatch.setattr(layout, "MAX_SMOOTHING_VISITS", 2e6)
    monkeypatch.setattr(annealing, "MIN_TRIES_PER_PART", 30)
    monkeypatch.setattr(annealing, "MAX_VISITS", 1)
    result = grid(200, 100)
    grid(4, 4).place(Mesh(4, 4))  # loads the kernels
    tracemalloc.start()
    try:
        placement = result.place(Mesh(200, 100))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20_000**2 / 8  # not even a bit for each pair
    assert placement.hops < 1.5 * result.connectivity


def test_a_few_tiles_form_a_square_and_not_a_row():
    placement = cliques(16).place(Mesh(8, 4, cores_per_tile=4), dead=[2])
    # Two tiles exchange 16 packets each way. Of the ordered pairs in a square, 8 are 1 hop apart and 4 are 2.
    assert placement.hops == 16 * (8 * 1 + 4 * 2)
