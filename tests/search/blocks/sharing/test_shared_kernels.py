"""`share_kernels=True`: few cores, with every other option, and a plain word where it cannot be."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from tests.networks import Residual, graph_of
from torchhgp import InfeasibleError, InputError
from torchhgp.hardware.chips import CHIPS

SMALL_CORES = {"max_size": 128, "max_memory": 6000, "max_inbound": 300, "max_routes": 500}


def shared(graph, chip="loihi1", **keywords):
    return torchhgp.partition(graph, chip, share_kernels=True, preset="fast", **keywords)


@pytest.fixture(scope="module")
def wide():
    torch.manual_seed(0)
    return graph_of(
        nn.Sequential(nn.Conv2d(64, 64, 3, padding=1), nn.ReLU()), (64, 8, 8), external_inputs=True
    )


@pytest.fixture(scope="module")
def mixed():
    """It has a stride, a skip, groups, pooling and a dense layer."""
    torch.manual_seed(0)
    layers = [
        nn.Conv2d(2, 6, 3, 2, 1),
        nn.ReLU(),
        Residual(6),
        nn.Conv2d(6, 8, 3, padding=1, groups=2),
        nn.ReLU(),
    ]
    layers += [nn.AvgPool2d(2), nn.Conv2d(8, 4, 3), nn.ReLU(), nn.Flatten(), nn.Linear(16, 30), nn.ReLU()]
    return graph_of(nn.Sequential(*layers), (2, 16, 16))


def test_a_wide_convolution_takes_only_the_cores_of_its_neurons(wide):
    result = shared(wide)
    assert result.valid and result.num_parts == 4
    assert result.block_shapes["1"][0] < 64  # All channels of a position would not fit the memory.
    assert pickle.loads(pickle.dumps(result)).memory.equal(result.memory)


def test_a_result_without_the_option_says_what_it_would_save(wide, tmp_path):
    result = torchhgp.partition(wide, "loihi1", preset="fast")
    assert f"share_kernels=True would save about {result.num_parts - 4} cores" in str(result)
    assert "share_kernels" not in str(torchhgp.evaluate(wide, result.assignment, "tianjic"))
    result.report(tmp_path / "page.html")
    assert "share_kernels=True would save" in (tmp_path / "page.html").read_text("utf-8")


def test_a_refusal_gives_the_bounds_with_shared_kernels_and_with_fewer_bits(wide):
    with pytest.raises(InfeasibleError, match="--share-kernels: 4 cores") as raised:
        torchhgp.partition(wide, "loihi1", max_parts=4)
    promised = re.search(r"--weight-bits 4: (\d+) cores", str(raised.value))[1]
    with pytest.raises(InfeasibleError, match=f"the lower bound is {promised} cores"):
        torchhgp.partition(wide, "loihi1", max_parts=4, weight_bits=4)


@pytest.mark.parametrize("chip", ["loihi1", "loihi2"])
@pytest.mark.parametrize(
    "options",
    [{}, {"groups": "population"}, {"weight_bits": 3}, {"split": True}, {"num_parts": 30, "imbalance": 0.5}],
)
def test_mixed_layers_fit_small_cores(mixed, chip, options, tmp_path):
    result = shared(mixed, chip, **SMALL_CORES, **options)
    assert torchhgp.evaluate(mixed, result.assignment, result.constraints).valid
    assert result.num_parts <= options.get("num_parts", 1.5 * mixed.num_nodes / 128)
    result.report(tmp_path / "page.html")


def test_given_shapes_fixed_nodes_and_a_start_are_kept(mixed):
    fixed = np.full(mixed.num_nodes, -1)
    fixed[[600, 601, 2000]] = 2, 0, 2
    first = shared(mixed, **SMALL_CORES, blocks={"4": (4, 4, 4)}, fixed=fixed)
    assert first.block_shapes["4"] == (4, 4, 4)
    assert first.assignment[[600, 601, 2000]].tolist() == [2, 0, 2]
    assert shared(mixed, **SMALL_CORES, initial=np.zeros(mixed.num_nodes, int)).valid


def test_the_time_objective_spreads_shared_blocks(mixed):
    fastest = shared(mixed, objective="time", max_parts=16)
    assert fastest.valid and fastest.step_time < 0.5 * shared(mixed).step_time


def test_blocks_whose_memory_grows_in_company_still_end_valid(mixed):
    """Tight memories with room for many neurons put several blocks on a core, at other slots."""
    for memory in range(3000, 12_000, 1000):
        assert shared(mixed, max_memory=memory).memory.max() <= memory


@pytest.mark.parametrize(
    ("chip", "keywords", "error", "message"),
    [
        ("truenorth", {}, InputError, "truenorth cannot"),
        (None, {}, InputError, "limits without a chip cannot"),
        ("loihi1", {"blocks": {"1": (64, 4, 4)}}, InfeasibleError, "bytes of memory.*smaller shape"),
        ("loihi1", {"max_inbound": 8}, InfeasibleError, "a neuron of layer '1' has 9 inbound axons"),
    ],
)
def test_what_cannot_be_shared_is_refused(wide, chip, keywords, error, message):
    with pytest.raises(error, match=message):
        shared(wide, chip, **keywords)


def test_shared_routes_leave_room_for_any_placement_on_several_chips(mixed):
    chip = replace(CHIPS["loihi1"], cores=4, mesh=torchhgp.Mesh(2, 2))
    result = shared(mixed, chip, **SMALL_CORES | {"max_routes": 200})
    assert result.num_chips > 1 and result.place().valid
