"""A program leaves as a NIR file that `nir` accepts, and that gives the same spikes."""

import contextlib
import io
import warnings

import nir
import pytest
import sinabs
import snntorch as snn
import torch
from snntorch.import_nir import import_from_nir
from spikingjelly.activation_based import neuron
from torch import nn

import torchhgp
from tests.program.networks import (
    BATCH,
    SMALL_CORES,
    Net,
    Own,
    assert_same_outputs,
    each_step,
    mapped,
    random_program,
    spikes,
    two_layers,
)


@pytest.fixture
def written(tmp_path):
    """A program's graph, after it went through a file and the type check of `nir`."""

    def written(program):
        nir.write(tmp_path / "net.nir", program.to_nir())
        return nir.read(tmp_path / "net.nir")

    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield written


@pytest.mark.parametrize("seed", range(100, 106))
def test_a_random_network_is_read_back_with_the_same_spikes_and_cores(seed, written):
    model, result, program = random_program(seed)
    with warnings.catch_warnings(record=True, action="always") as given:
        network = written(program)
    for name, cores in result.by_population().items():
        if "/partial" not in name:
            assert network.nodes[name].metadata["core"].ravel().tolist() == cores.flatten().tolist()
    has_late_bias = any(program.core(core).bias.shape[1] > 1 for core in program.cores)
    assert has_late_bias == any("bias that starts late" in str(each.message) for each in given)
    if not has_late_bias:
        inputs = spikes(*model.input_shape)
        found = torchhgp.partition(network, "small", preset="fast").program().run(inputs)
        right = {name: each for name, each in program.run(inputs).items() if name in program.agreement}
        assert_same_outputs(
            *({name: each.flatten(2) for name, each in run.items()} for run in (found, right))
        )


def leaky(kind=snn.Leaky, **options):
    return kind(**{"beta": 0.9, "threshold": 0.3, "reset_mechanism": "zero", "init_hidden": True} | options)


MODELS = {
    "convolution": lambda: [nn.Conv2d(2, 4, 3), nn.BatchNorm2d(4), leaky(), nn.AvgPool2d(2), nn.Flatten()],
    "no leak": lambda: [nn.Flatten(), nn.Linear(72, 16), leaky(beta=1.0)],
    "spikingjelly": lambda: [nn.Flatten(), nn.Linear(72, 16), neuron.LIFNode(v_threshold=0.1)],
    "current": lambda: [nn.Flatten(), nn.Linear(72, 16), leaky(snn.Synaptic, alpha=0.5, reset_delay=False)],
    "recurrent": lambda: [
        nn.Flatten(),
        nn.Linear(72, 16),
        leaky(snn.RLeaky, linear_features=16, reset_delay=False),
    ],
}


@pytest.mark.filterwarnings("error:NIR cannot express")
@pytest.mark.parametrize("name", MODELS)
def test_snntorchs_importer_gives_the_models_spikes(name, written):
    model, inputs = nn.Sequential(*MODELS[name](), nn.Linear(16, 9), leaky()).eval(), spikes(2, 6, 6)
    result = torchhgp.partition(
        model, SMALL_CORES, example_inputs=spikes(2, 6, 6), time_axis=0, preset="fast"
    )
    with contextlib.redirect_stdout(io.StringIO()):
        imported = import_from_nir(written(result.program()))
    state, found = None, []
    for step in inputs:
        output, state = imported(step, state)
        found.append(output)
    assert_same_outputs({"last": torch.stack(found)}, {"last": torch.stack([model(step) for step in inputs])})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sinabss_importer_runs_a_sinabs_model_and_a_warning_says_what_nir_lacks(written):
    layers = nn.Conv2d(2, 4, 3), nn.ReLU(), nn.AvgPool2d(2), nn.Flatten(), nn.Linear(16, 9), nn.ReLU()
    model = sinabs.from_model(nn.Sequential(*layers), batch_size=BATCH).spiking_model
    inputs = 3 * spikes(2, 6, 6).transpose(0, 1).flatten(0, 1)
    program = torchhgp.partition(model, SMALL_CORES, example_inputs=inputs, preset="fast").program()
    with pytest.warns(UserWarning, match="'1' resets by subtraction; '1' may fire several times"):
        imported = sinabs.from_nir(written(program), batch_size=BATCH)
    assert_same_outputs({"last": imported(inputs)[0]}, {"last": model(inputs)})


def test_the_maximum_of_spikes_becomes_a_sum_and_a_threshold_and_that_of_values_is_refused(written):
    run = lambda m, x: m.cells(m.dense(each_step(m.pool, x).flatten(2)))  # noqa: E731
    model, inputs = Net(run, pool=nn.MaxPool2d(2), dense=nn.Linear(18, 9), cells=Own()), spikes(2, 6, 6)
    network = written(mapped(model, inputs, pooling="neurons").program())
    assert isinstance(network.nodes["pool"], nir.Threshold)
    assert_same_outputs(torchhgp.partition(network).program().run(inputs), {"cells": model(inputs)})
    with pytest.raises(torchhgp.UnsupportedModelError, match=r"'pool' takes the maximum.*average pooling"):
        mapped(model, torch.rand_like(inputs), pooling="neurons").program().to_nir()


def test_time_constants_follow_dt_and_relays_keep_their_cores(written):
    result = mapped(two_layers(), spikes(20), torchhgp.Constraints(max_inbound=25), split=True)
    network = written(result.program(dt=1e-3))
    assert network.nodes["first"].tau == pytest.approx(4e-3)
    assert network.nodes["second"].metadata["partial_core"].tolist() == result.assignment[66:].tolist()
