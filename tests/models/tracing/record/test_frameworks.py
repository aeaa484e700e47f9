"""Models of the four frameworks, written as their tutorials write them."""

import nir
import norse.torch as norse
import numpy as np
import pytest
import sinabs
import sinabs.layers as sl
import snntorch as snn
import torch
import torch.nn.functional as F
from snntorch import spikegen
from spikingjelly.activation_based import encoding, functional, layer, neuron
from torch import nn

from tests.models.modules import Function, over_time
from tests.models.synapses import counts, matrix, shapes
from torchhgp import UnsupportedModelError, from_module, from_nir

STEPS = 4
DENSE, CONVOLUTIONAL = [(6,), (5,), (4,)], [(1, 6, 6), (2, 2, 2), (4,)]


def dense(first, second):
    return [nn.Linear(6, 5), first, nn.Linear(5, 4), second]


def hidden(kind=snn.Leaky, **options):
    return kind(beta=0.9, init_hidden=True, **options)


def snntorch_tutorial(x, fc1, lif1, fc2, lif2):
    mem1, mem2, spikes, voltages = lif1.init_leaky(), lif2.init_leaky(), [], []
    for _ in range(STEPS):
        spk1, mem1 = lif1(fc1(x), mem1)
        spk2, mem2 = lif2(fc2(spk1), mem2)
        spikes.append(spk2)
        voltages.append(mem2)
    return torch.stack(spikes), torch.stack(voltages)


def snntorch_recurrent(x, fc1, lif1, fc2, lif2):
    (spk1, mem1), mem2, total = lif1.init_rleaky(), lif2.init_leaky(), 0
    for step in range(x.shape[1]):
        spk1, mem1 = lif1(fc1(x[:, step]), spk1, mem1)
        spk2, mem2 = lif2(fc2(spk1), mem2)
        total += spk2
    return F.log_softmax(total, 1)


def norse_tutorial(x, cell, fc, readout):
    state = out_state = None
    voltages = torch.zeros(len(x), x.shape[1], 4)
    for step in range(len(x)):
        z, state = cell(x[step], state)
        voltages[step], out_state = readout(fc(F.relu(z)), out_state)
    return F.log_softmax(voltages.max(0)[0], dim=1)


def shared_cell(x, fc1, fc2, cell):
    first = second = None
    for step in x:
        z, first = cell(fc1(step), first)
        z, second = cell(fc2(z), second)
    return z


def jelly_tutorial(x, encoder, net):
    rate = net(encoder(x))
    for _ in range(1, STEPS):
        rate += net(encoder(x))
    return rate / STEPS


def multi_step(*layers):
    net = nn.Sequential(*layers)
    functional.set_step_mode(net, "m")
    return net


def jelly_convolutional():
    front = [layer.Conv2d(1, 2, 3), layer.BatchNorm2d(2), layer.MaxPool2d(2), neuron.IFNode()]
    return multi_step(*front, layer.Flatten(), layer.Dropout(), layer.Linear(8, 4), neuron.LIFNode())


def convolutional(pool, first, second):
    return [nn.Conv2d(1, 2, 3), pool, first, nn.Flatten(), nn.Linear(8, 4), second]


def squeezed():
    return sl.IAFSqueeze(num_timesteps=STEPS)


# Each model with the order of its input's axes (batch, time), its populations' shapes and its synapses.
MODELS = {
    "snntorch static": (
        lambda: Function(snntorch_tutorial, *dense(snn.Leaky(0.9), snn.Leaky(0.9))),
        "b",
        DENSE,
        50,
    ),
    "snntorch hidden": (
        lambda: Function(over_time, *dense(hidden(), hidden(snn.Synaptic, alpha=0.5))),
        "tb",
        DENSE,
        50,
    ),
    "snntorch stepped": (lambda: nn.Sequential(*dense(hidden(), hidden(output=True))), "Tb", DENSE, 50),
    "snntorch one step": (
        lambda: nn.Sequential(*dense(hidden(snn.RLeaky, linear_features=5), hidden())),
        "b",
        DENSE,
        75,
    ),
    "snntorch all to all": (
        lambda: Function(snntorch_recurrent, *dense(snn.RLeaky(0.9, linear_features=5), snn.Leaky(0.9))),
        *("bt", DENSE, 75),
    ),
    "snntorch one to one": (
        lambda: Function(snntorch_recurrent, *dense(snn.RLeaky(0.9, all_to_all=False), snn.Leaky(0.9))),
        *("bt", DENSE, 55),
    ),
    "snntorch encoder": (
        lambda: Function(
            lambda x, *net: over_time(spikegen.rate(x, STEPS), *net), *dense(hidden(), hidden())
        ),
        *("b", DENSE, 50),
    ),
    "snntorch parallel": (
        lambda: nn.Sequential(snn.LeakyParallel(6, 5), snn.LeakyParallel(5, 4)),
        "tb",
        DENSE,
        50,
    ),
    "snntorch pooled": (
        lambda: nn.Sequential(*convolutional(Function(lambda x: F.max_pool2d(x, 2)), hidden(), hidden())),
        *("bT", CONVOLUTIONAL, 160),
    ),
    "snntorch pooled late": (
        lambda: Function(over_time, *convolutional(hidden(), nn.MaxPool2d(2), hidden())),
        *("tb", [(1, 6, 6), (2, 4, 4), (4,)], 416),
    ),
    "norse cells": (
        lambda: Function(norse_tutorial, norse.LIFRecurrentCell(6, 5), nn.Linear(5, 4), norse.LICell()),
        *("tb", DENSE, 70),
    ),
    "norse stepped": (
        lambda: norse.SequentialState(*dense(norse.LIFCell(), norse.LIFBoxCell())),
        "Tb",
        DENSE,
        50,
    ),
    "norse readout": (
        lambda: norse.SequentialState(norse.LSNNRecurrentCell(6, 5), norse.LILinearCell(5, 4)),
        "Tb",
        DENSE,
        70,
    ),
    "norse sequences": (
        lambda: norse.SequentialState(norse.LIFRecurrent(6, 5), nn.Linear(5, 4), norse.LI()),
        "tb",
        DENSE,
        70,
    ),
    "norse encoder": (
        lambda: norse.SequentialState(
            norse.ConstantCurrentLIFEncoder(STEPS), *dense(norse.LIF(), norse.LI())
        ),
        *("b", DENSE, 50),
    ),
    "norse lifted": (
        lambda: norse.SequentialState(
            norse.Lift(nn.Sequential(nn.Conv2d(1, 2, 3), nn.MaxPool2d(2))),
            norse.LIF(),
            nn.Flatten(2),
            nn.Linear(8, 4),
        ),
        *("tb", CONVOLUTIONAL, 160),
    ),
    "norse shared": (
        lambda: Function(shared_cell, nn.Linear(6, 5), nn.Linear(5, 5), norse.LIFCell()),
        *("tb", [(6,), (5,), (5,)], 55),
    ),
    "jelly encoder": (
        lambda: Function(
            jelly_tutorial,
            encoding.PoissonEncoder(),
            nn.Sequential(*dense(neuron.LIFNode(), neuron.IFNode())),
        ),
        *("b", DENSE, 50),
    ),
    "jelly steps": (jelly_convolutional, "tb", CONVOLUTIONAL, 160),
    "jelly static": (
        lambda: Function(
            lambda x, net: net(x.unsqueeze(0).repeat(STEPS, 1, 1, 1, 1)).mean(0), jelly_convolutional()
        ),
        *("b", CONVOLUTIONAL, 160),
    ),
    "jelly container": (
        lambda: multi_step(
            layer.SeqToANNContainer(nn.Linear(6, 5), nn.BatchNorm1d(5)),
            neuron.ParametricLIFNode(),
            *(layer.Linear(5, 4), neuron.PSN(STEPS), layer.VotingLayer(2)),
        ),
        *("tb", DENSE, 50),
    ),
    "jelly recurrent": (
        lambda: nn.Sequential(
            *dense(layer.ElementWiseRecurrentContainer(neuron.IFNode(), torch.add), neuron.IFNode())
        ),
        *("Tb", DENSE, 55),
    ),
    "jelly linear recurrent": (
        lambda: nn.Sequential(
            *dense(
                layer.LinearRecurrentContainer(neuron.IFNode(), 5, 5, step_mode="m"),
                neuron.IFNode(step_mode="m"),
            )
        ),
        *("tb", DENSE, 75),
    ),
    "sinabs": (lambda: nn.Sequential(*dense(sl.LIF(5.0), sl.ExpLeak(5.0))), "bt", DENSE, 50),
    "sinabs recurrent": (
        lambda: nn.Sequential(*dense(sl.LIFRecurrent(5.0, nn.Linear(5, 5)), sl.ALIF(5.0, 5.0))),
        "bt",
        DENSE,
        75,
    ),
    "jelly drop connect": (
        lambda: nn.Sequential(layer.DropConnectLinear(6, 5), *dense(neuron.IFNode(), neuron.IFNode())[1:]),
        *("Tb", DENSE, 50),
    ),
    "sinabs maxima": (
        lambda: nn.Sequential(
            sl.FlattenTime(), *convolutional(sl.SpikingMaxPooling2dLayer(2), squeezed(), squeezed())
        ),
        *("bt", CONVOLUTIONAL, 160),
    ),
    "sinabs squeezed": (
        lambda: nn.Sequential(sl.FlattenTime(), *convolutional(sl.SumPool2d(2), squeezed(), squeezed())),
        *("bt", CONVOLUTIONAL, 160),
    ),
}


@pytest.mark.parametrize("batch", [1, 2, STEPS])
@pytest.mark.parametrize("name", MODELS)
def test_models_have_their_known_shapes_and_synapses(name, batch, recwarn):
    build, order, expected, synapses = MODELS[name]
    example = torch.rand(*[batch if axis == "b" else STEPS for axis in order], *expected[0])
    graph = from_module(build(), example, time_axis=order.index("T") if "T" in order else None)
    assert not [each for each in recwarn if each.filename == __file__ and "silent" not in str(each.message)]
    assert list(shapes(graph).values()) == expected
    assert graph.num_synapses == synapses


def test_a_recurrent_container_with_one_step_warns():
    model = layer.LinearRecurrentContainer(neuron.IFNode(), 5, 5)
    with pytest.warns(UserWarning, match="at least two steps"):
        from_module(model, torch.rand(2, 5), rates=1)


def test_one_state_for_two_layers_warns():
    node = neuron.IFNode()
    model = nn.Sequential(nn.Linear(6, 5), node, nn.Linear(5, 5), node)
    with pytest.warns(UserWarning, match="keeps one state"):
        assert counts(from_module(model, torch.rand(3, 2, 6), time_axis=0, rates=1)) == (6, 10, 55)


def test_neurons_with_weights_of_an_unknown_form_are_refused_with_a_remedy():
    with pytest.raises(UnsupportedModelError, match=r"'0' \(AssociativeLeaky\).*in front of a plain neuron"):
        from_module(nn.Sequential(snn.AssociativeLeaky(6, 2, 2, 4)), torch.rand(4, 2, 6))


def test_a_quantising_relu_of_sinabs_counts_its_spikes():
    model, x = nn.Sequential(sl.NeuromorphicReLU(), nn.Linear(2, 1)), torch.tensor([[3.5, 0.5], [2.0, 1.5]])
    assert from_module(model, x).weights[2:].tolist() == [2.5, 0.5]


def test_multi_step_neurons_without_a_time_axis_are_refused():
    model = nn.Sequential(nn.Conv2d(1, 2, 3), sl.IAF())
    with pytest.raises(UnsupportedModelError, match="time axis"):
        from_module(model, torch.rand(3, 1, 6, 6))


def exported_by_snntorch():
    from snntorch.export_nir import export_to_nir

    def leaky(size):
        return snn.Leaky(torch.full((size,), 0.9), torch.ones(size), init_hidden=True)

    model, example = nn.Sequential(*dense(leaky(5), leaky(4))), torch.rand(1, 6)
    model[0].weight.data[::2, 1] = 0
    return model, example, export_to_nir(model, example, ignore_dims=[0])


def exported_by_norse():
    model, example = norse.SequentialState(*dense(norse.LIFCell(), norse.LIFCell())), torch.rand(1, 6)
    return model, example, norse.to_nir(model, example)


def exported_by_sinabs():
    model = nn.Sequential(*convolutional(squeezed(), sl.SumPool2d(2, 2), squeezed()))
    example = torch.rand(STEPS, 1, 6, 6)
    return model, example, sinabs.to_nir(model, example)


def exported_by_jelly():
    from spikingjelly.activation_based.nir_exchange import export_to_nir

    front = [layer.Conv2d(1, 2, 3), layer.AvgPool2d(2), neuron.IFNode()]
    model = nn.Sequential(*front, layer.Flatten(), layer.Linear(8, 4), neuron.LIFNode())
    example = torch.rand(2, 1, 6, 6)
    return model, example, export_to_nir(model, example)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "export", [exported_by_snntorch, exported_by_norse, exported_by_sinabs, exported_by_jelly]
)
def test_a_nir_export_gives_the_same_graph(export):
    model, example, exported = export()
    assert isinstance(exported, nir.NIRGraph)
    direct, through_nir = from_module(model, example, rates=1), from_nir(exported)
    assert list(shapes(direct).values()) == list(shapes(through_nir).values())
    assert np.array_equal(matrix(direct), matrix(through_nir))
