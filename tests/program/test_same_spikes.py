"""A program gives the model's spikes, whatever the cells, the layers and the limits."""

import numpy as np
import pytest
import sinabs
import snntorch as snn
import torch
from sinabs.layers import SumPool2d
from snntorch import spikegen
from spikingjelly.activation_based import layer, neuron
from torch import nn

import torchhgp
from tests.program.cells import CELLS
from tests.program.networks import (
    BATCH,
    SMALL_CORES,
    STEPS,
    Net,
    Own,
    assert_same_outputs,
    assert_same_spikes,
    delayed,
    each_step,
    mapped,
    outputs_of,
    random_program,
    spikes,
    two_layers,
)


@pytest.mark.parametrize("seed", range(16))
def test_a_random_network_under_random_limits(seed):
    model, _, program = random_program(seed)
    unseen = spikes(*model.input_shape, steps=STEPS + 5)
    assert_same_outputs(program.run(unseen), outputs_of(model, unseen, model.names))


@pytest.mark.parametrize("framework", ["snntorch", "spikingjelly", "norse", "sinabs"])
def test_every_cell_with_every_reset(framework):
    rng = np.random.default_rng(0)
    cells = {name.replace(".", ""): make(rng, (8,)) for name, make in CELLS.items() if framework in name}
    model = Net(lambda m, x: [m.get_submodule(name)(m.a(x)) for name in cells], a=nn.Linear(20, 8), **cells)
    program = assert_same_spikes(model, (20,), list(cells))
    assert set(program.agreement.values()) == {1.0}


IMAGE_LAYERS = {
    "transposed": lambda: nn.ConvTranspose2d(2, 4, 3, stride=2, groups=2),
    "dilated and reflected": lambda: nn.Conv2d(2, 3, 3, padding=2, dilation=2, padding_mode="reflect"),
    "bilinear": lambda: nn.Sequential(nn.Upsample(scale_factor=1.5, mode="bilinear"), nn.Conv2d(2, 2, 1)),
    "bias before padding": lambda: nn.Sequential(nn.Conv2d(2, 3, 1), nn.Conv2d(3, 2, 3, padding=1)),
    "sum pooling": lambda: nn.Sequential(SumPool2d(2), nn.Conv2d(2, 3, 1)),
    "own divisor": lambda: nn.AvgPool2d(3, 2, padding=1, ceil_mode=True, divisor_override=7),
    "padded mean": lambda: nn.AvgPool2d(3, 2, padding=1, ceil_mode=True),
    "weight norm": lambda: nn.utils.parametrizations.weight_norm(nn.Conv2d(2, 3, 3)),
}


@pytest.mark.parametrize("name", IMAGE_LAYERS)
def test_layers_on_images(name):
    model = Net(lambda m, x: m.cells(each_step(m.layer, x)), layer=IMAGE_LAYERS[name](), cells=Own())
    assert_same_spikes(model, (2, 6, 6), ["cells"])


def test_signs_and_constant_factors():
    def run(m, x):
        current = 0.3 - m.a(x) / 4 + torch.sub(m.b(x), m.a(x), alpha=2) * torch.linspace(-1, 1, 9)
        return m.cells(-torch.cat([current[..., 4:], current[..., :4].flip(-1)], -1))

    assert_same_spikes(Net(run, a=nn.Linear(20, 9), b=nn.Linear(20, 9), cells=Own()), (20,), ["cells"])


def test_a_skip_waits_for_the_long_way():
    def run(m, x):
        first = m.first(m.a(x))
        return m.third(m.c(m.second(m.b(first))) + 0.2 * first)

    weights = {"a": nn.Linear(20, 12), "b": nn.Linear(12, 12), "c": nn.Linear(12, 12)}
    program = assert_same_spikes(
        Net(run, first=Own(), second=Own(), third=Own(), **weights), (20,), ["third"]
    )
    assert program.lags == {"input": 0, "first": 1, "second": 2, "third": 3}
    assert (program.latency, program.needs.longest_delay) == (3, 2)


def test_relays_of_relays_stay_in_step():
    limits = torchhgp.Constraints(max_size=200, max_inbound=4)
    program = assert_same_spikes(two_layers(), (20,), ["first", "second"], limits, split=True)
    assert program.latency == 6  # Each layer has two levels of relays in front of it.
    assert program.needs.graded == ("first/partial", "second/partial")


def test_a_convolution_along_time_has_a_synapse_for_each_tap():
    run = lambda m, x: m.cells(m.taps(x.permute(1, 2, 0))[..., : len(x)].permute(2, 0, 1))  # noqa: E731
    model = Net(run, taps=nn.Conv1d(20, 9, 3, padding=4, dilation=2), cells=Own())
    program = assert_same_spikes(model, (20,), ["cells"])
    assert program.num_synapses == 3 * 20 * 9
    assert {delay for core in program.cores for delay in program.core(core).delay} == {1, 3, 5}


@pytest.mark.parametrize("is_bias_delayed", [True, False])
def test_a_bias_starts_as_late_as_in_the_model(is_bias_delayed):
    def run(m, x):
        return m.cells(delayed(m.a(x), 3) if is_bias_delayed else m.a(delayed(x, 3)))

    model = Net(run, a=nn.Linear(20, 9), cells=Own())
    model.a.bias.data += 0.3
    program = assert_same_spikes(model, (20,), ["cells"])
    assert max(program.core(core).bias.shape[1] for core in program.cores) == (4 if is_bias_delayed else 1)


def feedback(steps):
    """Two layers, of which the second feeds the first so many steps later."""

    def run(m, x):
        outputs = [torch.zeros(BATCH, 6)] * steps
        for step in x:
            outputs.append(m.second(m.b(m.first(m.a(step) + m.back(outputs[-steps])))))
        return torch.stack(outputs[steps:])

    cells = {name: neuron.LIFNode(v_threshold=0.1) for name in ("first", "second")}
    return Net(run, a=nn.Linear(20, 40), b=nn.Linear(40, 6), back=nn.Linear(6, 40), **cells)


@pytest.mark.parametrize("steps", [2, 4])
def test_a_loop_runs_if_its_delay_pays_for_its_length(steps):
    model, unseen = feedback(steps), spikes(20, steps=30)
    program = mapped(model, spikes(20)).program()
    assert_same_outputs(program.run(unseen), {"second": model(unseen).detach()})
    assert program.needs.longest_delay == steps - 1


def test_a_loop_that_is_too_long_is_refused():
    with pytest.raises(torchhgp.UnsupportedModelError, match=r"loop through 'first', 'second'.*delay"):
        mapped(feedback(1), spikes(20)).program()


TOTALS = {
    "each step": lambda m, sent: m.b(sent),
    "sum": lambda m, sent: m.b(sent).sum(0),
    "mean and softmax": lambda m, sent: m.b(sent).mean(0).log_softmax(-1),
    "weights on rates": lambda m, sent: m.b(sent.mean(0)),
    "running sum": lambda m, sent: sum(map(m.b, sent)) / len(sent),
    "last step": lambda m, sent: m.b(sent)[-1],
}


@pytest.mark.parametrize("name", TOTALS)
def test_last_weights_put_out_the_values_of_each_step(name):
    run = lambda m, x: TOTALS[name](m, m.cells(m.a(x)))  # noqa: E731
    model, unseen = Net(run, a=nn.Linear(20, 40), cells=Own(), b=nn.Linear(40, 5)), spikes(20)
    program = mapped(model, spikes(20)).program()
    assert_same_outputs(program.run(unseen), {"b": model.b(model.cells(model.a(unseen))).detach()})
    assert program.agreement == {"cells": 1.0, "b": 1.0}


@pytest.mark.parametrize("options", [{"reset_mechanism": "none"}, {"threshold": 1e9}])
def test_a_static_input_and_a_last_layer_that_is_read_by_its_voltage(options):
    def run(m, image):
        hidden, voltage, voltages = m.hidden.init_leaky(), m.last.init_leaky(), []
        for _ in range(STEPS):
            sent, hidden = m.hidden(m.a(image), hidden)
            _, voltage = m.last(m.b(sent), voltage)
            voltages.append(voltage)
        return torch.stack(voltages)

    cells = {"hidden": snn.Leaky(0.9, 0.3), "last": snn.Leaky(0.8, **options)}
    model, unseen = Net(run, a=nn.Linear(20, 40), b=nn.Linear(40, 5), **cells), torch.rand(3, 20)
    program = torchhgp.partition(model, SMALL_CORES, example_inputs=torch.rand(3, 20)).program()
    assert_same_outputs(program.run(unseen.expand(STEPS, 3, 20)), {"last": model(unseen).detach()})
    assert program.needs.graded == ("input",)


def test_the_program_takes_the_spikes_behind_a_models_own_encoder():
    run = lambda m, image: m.cells(m.a(spikegen.rate(image, num_steps=STEPS)))  # noqa: E731
    model, unseen = Net(run, a=nn.Linear(20, 40), cells=neuron.IFNode(step_mode="m")), spikes(20)
    program = torchhgp.partition(model, SMALL_CORES, example_inputs=torch.rand(3, 20)).program()
    assert_same_outputs(program.run(unseen), {"cells": model.cells(model.a(unseen)).detach()})
    assert "behind that encoder" in str(program)


def test_sinabs_layers_that_take_batch_and_time_in_one_axis():
    ann = nn.Sequential(nn.Conv2d(2, 4, 3), nn.ReLU(), nn.Flatten(), nn.Linear(64, 5), nn.ReLU())
    model, unseen = sinabs.from_model(ann, batch_size=BATCH).spiking_model, 3 * spikes(2, 6, 6)
    example = 3 * spikes(2, 6, 6).transpose(0, 1).flatten(0, 1)
    program = torchhgp.partition(model, SMALL_CORES, example_inputs=example).program()
    right = model(unseen.transpose(0, 1).flatten(0, 1)).detach().unflatten(0, (BATCH, STEPS)).transpose(0, 1)
    assert_same_outputs(program.run(unseen), {"4": right})


def test_a_delay_module_in_a_model_that_takes_one_step_a_call():
    cells = [neuron.LIFNode(v_threshold=0.1) for _ in range(2)]
    model = nn.Sequential(nn.Linear(20, 40), cells[0], layer.Delay(2), nn.Linear(40, 6), cells[1])
    program = torchhgp.partition(model, SMALL_CORES, example_inputs=spikes(20), time_axis=0).program()
    unseen = spikes(20)
    assert_same_outputs(program.run(unseen), {"4": torch.stack([model(step) for step in unseen]).detach()})


def test_several_inputs_are_given_by_name():
    class TwoInputs(nn.Module):
        def __init__(self):
            super().__init__()
            self.a, self.cells = nn.Linear(27, 9), Own()

        def forward(self, first, second):
            return self.cells(self.a(torch.cat([first, second], -1)))

    model, unseen = TwoInputs(), (spikes(20), spikes(7))
    program = mapped(model, (spikes(20), spikes(7)), external_inputs=True).program()
    found = program.run({"input_1": unseen[1].numpy(), "input_0": unseen[0].bool()})
    assert_same_outputs(found, {"cells": model(*unseen)})
    with pytest.raises(torchhgp.InputError, match="'input_0', 'input_1'"):
        program.run(unseen[0])
