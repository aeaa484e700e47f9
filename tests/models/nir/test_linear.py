"""With `linear="neurons"`, the values between two nodes of weights are a population."""

import json

import nir
import numpy as np
import pytest

from tests.models.nir.networks import chain, lif, linear, residual_stream, source
from tests.models.synapses import matrix, shapes, wired
from torchhgp import from_nir, load
from torchhgp.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_folding_a_bottleneck_warns_with_a_remedy_that_works():
    network = chain(source(8), linear(8, 2), linear(2, 8), lif(8))
    with pytest.warns(UserWarning, match='64 synapses. With linear="neurons" there are 32') as caught:
        assert from_nir(network).num_synapses == 64
    assert caught[0].filename == __file__
    graph = from_nir(network, linear="neurons", rates={"linear": 0.5})
    assert shapes(graph) == {"input": (8,), "linear": (2,), "lif": (8,)}
    assert graph.num_synapses == 32 and graph.weights[8:].tolist() == [0.5, 0.5]


@pytest.mark.parametrize("pooling", ["fold", "neurons"])
def test_the_population_follows_pooling_and_keeps_its_shape(pooling):
    convolution = nir.Conv2d((4, 4), np.ones((2, 1, 1, 1)), 1, 0, 1, 1, np.zeros(2))
    flatten = nir.Flatten({"input": np.array([2, 2, 2])}, 0)
    network = chain(source(1, 4, 4), convolution, nir.SumPool2d(2, 2, 0), flatten, linear(8, 3))
    graph = from_nir(network, linear="neurons", pooling=pooling)
    assert shapes(graph) == {"input": (1, 4, 4), "sumpool2d": (2, 2, 2), "output": (3,)}
    assert graph.num_synapses == 32 + 24


def test_each_sum_on_a_residual_stream_is_a_population_that_the_next_one_adds():
    graph = from_nir(residual_stream(), linear="neurons")
    assert list(graph.populations) == ["input", "down0", "lif0", "up1/input", "lif1", "up2/input", "lif2"]
    blocks = {(at, at + 1): 1 for at in range(6)} | {(1, 3): np.eye(2), (3, 5): np.eye(2)}
    assert np.array_equal(matrix(graph), wired([6, 2, 6, 2, 6, 2, 6], blocks))


def test_the_choice_reaches_a_file_through_load_and_the_command(tmp_path, capsys):
    nir.write(tmp_path / "net.nir", chain(source(8), linear(8, 2), linear(2, 8), lif(8)))
    assert load(tmp_path / "net.nir", linear="neurons").num_synapses == 32
    assert (
        main(["partition", str(tmp_path / "net.nir"), "--linear", "neurons", "--max-size", "1", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["num_parts"] == 18
