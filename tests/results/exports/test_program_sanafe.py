"""A program runs on SANA-FE with the model's spikes, or a warning or an error says why not."""

import contextlib
import io

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from tests.program.cells import CELLS
from tests.program.networks import Net, Own, delayed, each_step, mapped, outputs_of, spikes, two_layers
from torchhgp import InputError, UnsupportedModelError

sanafe = pytest.importorskip("sanafe")

# Those that fire several times a step, that put out values, and one reset of snnTorch's are not exact there.
INEXACT = ("multi", "two", "norse LI ", "norse LICell", "subtract at once")


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.fixture(scope="module")
def loihi():
    return sanafe.load_loihi()


@pytest.mark.filterwarnings("error:On SANA-FE")
def test_cells_biases_delays_and_maxima_give_the_models_spikes_and_last_weights_its_values(loihi):
    rng = np.random.default_rng(0)
    exact = [name for name in CELLS if not any(each in f"{name} " for each in INEXACT)]
    cells = {name.replace(".", ""): CELLS[name](rng, (4,)) for name in exact}

    def run(m, x):
        hidden = m.hidden(m.a(each_step(m.pool, x).flatten(2)))
        currents = m.b(hidden) + delayed(m.skip(x.flatten(2)), 2) + 0.1
        return [m.last(hidden), *(m.get_submodule(name)(currents) for name in cells)]

    weights = {
        "a": nn.Linear(4, 12),
        "b": nn.Linear(12, 4),
        "skip": nn.Linear(16, 4),
        "last": nn.Linear(12, 3),
    }
    model, inputs = (
        Net(run, pool=nn.MaxPool2d(2), hidden=Own(), **weights, **cells),
        spikes(1, 4, 4, steps=30),
    )
    result = mapped(model, spikes(1, 4, 4, steps=6), pooling="neurons", external_inputs=True)
    program = result.place(torchhgp.Mesh(8, 4, cores_per_tile=4)).program()
    chip = sanafe.SpikingChip(loihi)
    chip.load(program.to_sanafe(inputs=inputs[:, 0]))
    with contextlib.redirect_stdout(io.StringIO()):
        trace = chip.sim(30 + program.latency, timing_model="simple", spike_trace=True, potential_trace=True)

    right = outputs_of(model, inputs, [*cells, "last"])
    fired = [
        (each.group_name, step, each.neuron_offset)
        for step, own in enumerate(trace["spike_trace"])
        for each in own
    ]
    for name in cells:
        found = {(step - program.latency, index) for group, step, index in fired if group == f"{name}.cell"}
        assert found == set(map(tuple, right[name][:, 0].nonzero().tolist())), name
    values = torch.tensor(trace["potential_trace"][program.latency :]) / 4096
    torch.testing.assert_close(values, right["last"][:, 0])


def test_a_warning_says_what_differs_and_the_network_can_be_saved(loihi, tmp_path):
    first = CELLS["sinabs IAF multi subtract"](np.random.default_rng(0), (40,))
    with pytest.warns(UserWarning, match="'first.cell' may fire several times a step"):
        network = mapped(two_layers(first), spikes(20)).program().to_sanafe()
    network.save(tmp_path / "net.yaml")
    assert set(sanafe.load_net(str(tmp_path / "net.yaml"), loihi).groups) == {
        "input",
        "first_cell",
        "second",
        "helpers",
    }


def test_graded_spikes_are_refused():
    split = mapped(two_layers(), spikes(20), torchhgp.Constraints(max_inbound=25), split=True)
    with pytest.raises(UnsupportedModelError, match=r"'second/partial' sends graded values.*split=True"):
        split.program().to_sanafe()
    program = mapped(two_layers(), spikes(20)).program()
    with pytest.raises(InputError, match="other values than 0 and 1"):
        program.to_sanafe(inputs=torch.rand(5, 20))
    with pytest.raises(InputError, match=r"Give \[steps, 20\]"):
        program.to_sanafe(inputs=spikes(20))
