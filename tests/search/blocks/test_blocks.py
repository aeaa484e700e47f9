"""`blocks=True`: whole boxes, few of them, and with every other option."""

import numpy as np
import pytest
from torch import nn

import torchhgp
from tests.networks import graph_of, plain, residual
from torchhgp import Constraints, Hypergraph, InfeasibleError, InputError
from torchhgp.search.blocks.estimates import layers_of
from torchhgp.search.blocks.shapes import tile_ids

LIMITS = Constraints(256, 1024)


def count_whole_blocks(result):
    count = 0
    for name, parts in result.by_population().items():
        corners = [
            axis // side * side for axis, side in zip(np.indices(parts.shape), result.block_shapes[name])
        ]
        assert np.array_equal(parts.numpy()[tuple(corners)], parts.numpy())
        count += len(np.unique(np.ravel_multi_index(corners, parts.shape)))
    return count


@pytest.mark.parametrize("build", [lambda: residual(8, 16), lambda: plain((2, 8, 8, 8, 8, 16), 24)])
def test_a_few_blocks_a_part_cost_little(build):
    graph = build()
    free, tiled = (torchhgp.partition(graph, LIMITS, blocks=blocks) for blocks in (False, True))
    assert free.block_shapes is None
    assert count_whole_blocks(tiled) <= 3 * tiled.num_parts
    assert tiled.connectivity < 1.15 * free.connectivity
    assert tiled.num_parts < 1.25 * free.num_parts


def test_estimates_are_exact_for_a_convolution_with_a_skip():
    graph = residual(8, 10, 1)
    population = list(graph.populations.values())[-1]
    (layer,) = layers_of(graph.bundles, [population], np.zeros(graph.num_nodes, int))
    shapes = np.array([(8, 3, 4), (2, 10, 1), (3, 5, 5)])
    for shape, inbound in zip(shapes, layer.estimates(shapes).inbound):
        parts = np.append(np.zeros(population.start, int), 1 + tile_ids(population.shape, shape))
        assert inbound == pytest.approx(torchhgp.evaluate(graph, parts).inbound[1:].max().item())


NODES = np.arange(2 * 64 + 3 * 8 * 64)
OPTIONS = {
    "every limit": (Constraints(128, 200, 100, 260, 4000, 500, max_work=2000.0), {}),
    "routes": (Constraints(128, max_routes=90), {}),
    "few parts": (Constraints(128, max_parts=13), {}),
    "populations apart": (LIMITS, {"groups": "population"}),
    "groups within layers": (LIMITS, {"groups": NODES % 8 // 2}),
    "relays": (Constraints(128, 50), {"split": True}),
    "a start": (LIMITS, {"initial": NODES % 7}),
    "time": ("loihi1", {"objective": "time"}),
    "balanced": (None, {"num_parts": 5}),
    "fixed": (LIMITS, {"fixed": np.where(NODES % 500 == 0, NODES // 500, -1)}),
    "paper": (LIMITS, {"preset": "paper"}),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_blocks_work_with(name):
    constraints, options = OPTIONS[name]
    result = torchhgp.partition(residual(8, 8, 1), constraints, blocks=True, **{"preset": "fast", **options})
    assert result.valid
    assert count_whole_blocks(result) < result.graph.num_nodes / 2


def test_inputs_from_off_the_chip_and_flat_layers_get_shapes_too():
    model = nn.Sequential(nn.Conv1d(2, 4, 3), nn.ReLU(), nn.Flatten(), nn.Linear(72, 300), nn.ReLU())
    result = torchhgp.partition(graph_of(model, (2, 20), external_inputs=True), Constraints(128), blocks=True)
    assert count_whole_blocks(result) <= 3 * result.num_parts


def test_given_shapes_are_kept():
    result = torchhgp.partition(plain(), LIMITS, blocks={"1": (4, 3, 5), "input": (9, 1, 16)})
    assert (result.block_shapes["1"], result.block_shapes["input"]) == ((4, 3, 5), (9, 1, 16))
    assert count_whole_blocks(result) > result.num_parts


@pytest.mark.parametrize(
    ("blocks", "error", "words"),
    [
        ({"conv": (1, 1, 1)}, InputError, "'conv', which is no population"),
        ({"1": (4, 4)}, InputError, r"blocks\['1'\].*3 axes"),
        ({"1": (4, 0, 4)}, InputError, "at least 1"),
        ({"1": (4, 1.5, 4)}, InputError, "whole number"),
        ({"1": (8, 8, 8)}, InfeasibleError, "population '1' has 512 neurons.*max_size"),
        ({"3": (1, 16, 16)}, InfeasibleError, "population '3'.*max_inbound"),
        ("yes", InputError, "Give True"),
    ],
)
def test_bad_shapes_are_refused_by_name(blocks, error, words):
    with pytest.raises(error, match=words):
        torchhgp.partition(plain(), LIMITS, blocks=blocks)


def test_a_graph_with_no_populations_is_refused():
    with pytest.raises(InputError, match="populations"):
        torchhgp.partition(Hypergraph.from_synapses([0], [1]), blocks=True)
