"""Neurons that are written out in `forward`, around a threshold that is a function or a bare module."""

import norse.torch.functional.lif as norse
import numpy as np
import pytest
import snntorch.surrogate
import torch
import torch.nn.functional as F
from spikingjelly.activation_based import surrogate
from torch import nn

from tests.models.modules import Function, Looping, OwnNeuron, Spike, Threshold, exciting, spikes
from tests.models.synapses import counts, matrix, shapes, wired
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def straight_through(soft):
    return lambda v: ((v > 0.3).float() - (smooth := soft(v))).detach() + smooth


def polynomial(v):
    x = v - 0.3
    low = (x < -1).float()
    middle = (x < 0).float()
    smooth = -low + (x * x + 2 * x) * (1 - low) * middle
    return (x > 0).float().detach() - smooth.detach() + smooth


class Shifted(nn.Module):
    def __init__(self):
        super().__init__()
        self.step = surrogate.ATan()

    def forward(self, v):
        return self.step(v - 0.3)


FIRE = {
    "comparison": lambda: lambda v: v.gt(0.3).float(),
    "autograd function": lambda: lambda v: Spike.apply(v - 0.3),
    "snntorch's function": lambda: lambda v: snntorch.surrogate.fast_sigmoid()(v - 0.3),
    "sign": lambda: lambda v: F.relu(torch.sign(v - 0.3)),
    "through a sigmoid": lambda: straight_through(torch.sigmoid),
    "through a clamp": lambda: straight_through(lambda v: v.clamp(0, 1)),
    "through a polynomial": lambda: polynomial,
    "module": Threshold,
    "spikingjelly's module": Shifted,
}


def hard(fire, current, v=0, z=0):
    v = 0.8 * v * (1 - z) + current
    return (z := fire(v)), v, z


def soft(fire, current, v=0):
    v = 0.8 * v + current
    z = fire(v)
    return z, v - 0.3 * z


def compared_twice(fire, current, v=0):
    v = 0.8 * v + current
    return fire(v), torch.where(v > 0.3, 0, v)


def in_place(fire, current, v=None):
    v = torch.zeros_like(current) if v is None else v
    v.mul_(0.8).add_(current)
    z = fire(v)
    v[z > 0] = 0
    return z, v


def delayed(fire, current, v=None, synapse=0):
    v = torch.zeros_like(current) if v is None else v
    z = fire(v)
    return z, (0.8 * v + synapse) * (1 - z), 0.5 * synapse + current


def adaptive(fire, current, v=0, z=0, trace=0):
    trace = 0.9 * trace + 0.1 * z
    bar = 0.3 + trace
    v = 0.8 * v + current - z * bar
    return (z := fire((v - bar) / bar + 0.3)), v, z, trace


def refractory(fire, current, v=0, wait=None):
    wait = torch.zeros_like(current) if wait is None else wait
    v = 0.8 * v + current * (wait <= 0)
    z = fire(v)
    return z, v * (1 - z), (wait - 1).clamp(min=0) + 2 * z


def floored(fire, current, v=0):
    v = F.relu(0.8 * v + current)
    z = fire(v)
    return z, v - 0.3 * z


def unreset(fire, current, v=0):
    v = 0.5 * v + current
    return fire(v), v


CELLS = [hard, soft, compared_twice, in_place, delayed, adaptive, refractory, floored, unreset]


class Layers(nn.Module):
    """6 → 5 → 5 → 4, with the spikes of each layer as outputs."""

    def __init__(self, cell, fire, steps=None, back=False):
        super().__init__()
        self.layers = nn.ModuleList([exciting(6, 5), exciting(5, 5), exciting(5, 4)])
        self.cell, self.fire, self.steps = cell, fire, steps
        self.back = exciting(5, 5) if back else None

    def forward(self, x):
        states, outputs = [()] * 3, [[], [], []]
        for z in x if self.steps is None else [x] * self.steps:
            for at, layer in enumerate(self.layers):
                current = layer(z)
                if self.back is not None and at == 1 and outputs[1]:
                    current = current + self.back(outputs[1][-1])
                z, *states[at] = self.cell(self.fire, current, *states[at])
                outputs[at].append(z)
        return [torch.stack(each) for each in outputs]


def assert_read(model, x, back=False):
    graph = from_module(model, x, neuron_types=Threshold)
    blocks = {(0, 1): 1, (1, 2): 1, (2, 3): 1, (2, 2): back}
    assert list(shapes(graph).values()) == [(6,), (5,), (5,), (4,)]
    assert np.array_equal(matrix(graph), wired([6, 5, 5, 4], blocks))
    rates = torch.cat([(each != 0).double().mean((0, 1)) for each in model(x)[:2]])
    assert rates[:5].min() > 0
    torch.testing.assert_close(graph.weights[6:], rates.where(rates > 0, 1e-4))


# A third of all pairs, with each cell and each threshold in three.
PAIRS = [(cell, fire) for at, cell in enumerate(CELLS) for fire in list(FIRE)[at % 3 :: 3]]


@pytest.mark.parametrize(("cell", "fire"), PAIRS)
def test_a_reset_is_no_synapse_and_rates_are_those_of_the_spikes(cell, fire):
    assert_read(Layers(cell, FIRE[fire]()), spikes(9, 2, 6, rate=0.6))


@pytest.mark.parametrize("cell", [hard, delayed, adaptive, unreset])
def test_recurrent_weights_are_synapses(cell):
    assert_read(Layers(cell, FIRE["comparison"](), back=True), spikes(9, 1, 6, rate=0.6), back=True)


@pytest.mark.parametrize("cell", [hard, soft, delayed])
def test_a_static_input(cell):
    assert_read(Layers(cell, FIRE["comparison"](), steps=8), torch.rand(2, 6))


@pytest.mark.parametrize("cell", [hard, soft, adaptive, refractory])
@pytest.mark.parametrize("front", [nn.Identity, Looping])
def test_recurrent_neurons_whose_input_has_no_weights(cell, front):
    def forward(x, front, back):
        z, state = torch.zeros_like(x[0]), ()
        for step in front(x):
            z, *state = cell(FIRE["comparison"](), step + back(z), *state)
        return z

    graph = from_module(Function(forward, front(), exciting(6, 6)), spikes(9, 2, 6), neuron_types=Looping)
    layers = 2 if front is Looping else 1
    assert counts(graph) == (6, 6 * layers, 6 * layers + 36)


def test_a_current_that_is_computed_once():
    def forward(x, first, second):
        current, state, total = first(x), (), 0
        for _ in range(8):
            z, *state = hard(FIRE["comparison"](), current, *state)
            total = total + z
        return second(total), total / 8

    model, x = Function(forward, exciting(6, 5), exciting(5, 4)), torch.rand(2, 6)
    graph = from_module(model, x)
    assert counts(graph) == (6, 9, 50)
    torch.testing.assert_close(graph.weights[6:], model(x)[1].double().mean(0))


def test_norse_steps_as_functions():
    def forward(x, first, second):
        state = norse.LIFFeedForwardState(torch.zeros(2, 5), torch.zeros(2, 5))
        for step in x:
            z, state = norse.lif_feed_forward_step(50 * first(step), state, norse.LIFParameters())
            yield second(z)

    model = Function(lambda *given: list(forward(*given)), exciting(6, 5), exciting(5, 4))
    assert counts(from_module(model, spikes(9, 2, 6))) == (6, 9, 50)


@pytest.mark.parametrize(("neuron", "options"), [(OwnNeuron, {"time_axis": 0}), (Looping, {})])
def test_a_neuron_class_needs_no_declaring(neuron, options):
    model = nn.Sequential(exciting(6, 4), neuron(), nn.AvgPool1d(2), neuron(), exciting(2, 3), neuron())
    x = spikes(9, 2, 6, rate=0.8)
    found, declared = (from_module(model, x, neuron_types=each, **options) for each in (None, neuron))
    assert shapes(found) == shapes(declared) == {"input": (6,), "1": (4,), "3": (2,), "5": (3,)}
    assert np.array_equal(matrix(found), matrix(declared)) and torch.equal(found.weights, declared.weights)


def test_two_membranes_with_one_current_are_two_populations():
    def forward(x, first, last):
        slow = fast = total = 0
        for step in x:
            current = first(step)
            slow, fast = 0.9 * slow + current, 0.5 * fast + current
            one = (slow > 0.3).float()
            two = (fast > 0.3).float()
            slow, fast = slow - one, fast - two
            total = total + last(torch.cat([one, two], 1))
        return total

    assert counts(from_module(Function(forward, exciting(6, 3), exciting(6, 2)), spikes(9, 2, 6))) == (
        6,
        8,
        48,
    )


@pytest.mark.parametrize("fire", ["comparison", "module"])
def test_shortcuts_of_currents_and_of_spikes(fire):
    def forward(x, *layers):
        states = [()] * 3
        for step in x:
            stream = layers[0](step)
            one, *states[0] = hard(fires, stream, *states[0])
            two, *states[1] = hard(fires, stream + layers[1](one), *states[1])
            three, *states[2] = hard(fires, layers[2](two) + one, *states[2])
        return three

    model = Function(forward, *(exciting(3, 3) for _ in range(3)))
    model.fire = fires = FIRE[fire]()
    graph = from_module(model, spikes(6, 2, 3), rates=1, neuron_types=Threshold)
    blocks = {(0, 1): 1, (0, 2): 1, (1, 2): 1, (2, 3): 1, (1, 3): np.eye(3)}
    assert np.array_equal(matrix(graph), wired([3] * 4, blocks))


def test_one_looping_module_for_all_layers_of_a_residual_stream():
    def forward(x, cell, first, *blocks):
        stream = first(x)
        for block in blocks:
            stream = stream + block(cell(stream))
        return cell(stream)

    model = Function(forward, Looping(), *(exciting(3, 3) for _ in range(3)))
    blocks = {(source, target): 1 for target in (1, 2, 3) for source in range(target)}
    assert np.array_equal(matrix(from_module(model, spikes(4, 2, 3), rates=1)), wired([3] * 4, blocks))


def masked(fire, current, v=0):
    v = v + current
    z = v > 0.3
    v[z] -= 0.3
    return z.float(), v


def signed(fire, current, v=0):
    v = 0.8 * v + 4 * current - 0.6
    z = (v > 0.3).float() - (v < -0.3).float()
    return z, v - 0.3 * z


@pytest.mark.parametrize("cell", [masked, signed])
def test_resets_by_mask_and_spikes_with_a_sign(cell):
    assert_read(Layers(cell, None), spikes(9, 2, 6, rate=0.6))


def test_neurons_that_fire_by_chance():
    graph = from_module(Layers(hard, lambda v: torch.bernoulli(v.sigmoid())), spikes(9, 4, 6))
    assert counts(graph) == (6, 14, 75) and graph.weights.max() < 0.9


def test_two_thresholds_whose_spikes_leave_apart_are_two_populations():
    def forward(x, first, last):
        current = first(x)
        on = (current > 0.1).float()
        off = (current < 0.3).float()
        return last(torch.cat([on, off], 1))

    assert counts(from_module(Function(forward, exciting(6, 5), exciting(10, 4)), torch.rand(3, 6))) == (
        6,
        14,
        100,
    )


def test_a_first_step_that_is_written_out():
    def forward(x, first, second):
        v = first(x[0])
        outputs = [(v > 0.3).float()]
        for step in x[1:]:
            v = 0.8 * v * (1 - outputs[-1]) + first(step)
            outputs.append((v > 0.3).float())
        return second(torch.stack(outputs))

    assert counts(from_module(Function(forward, exciting(6, 5), exciting(5, 4)), spikes(9, 2, 6))) == (
        6,
        9,
        50,
    )


BURSTS = {
    "bounded": lambda v: v.clamp(0, 3).floor(),
    "gated": lambda v: (v >= 1) * v.floor(),
    "chosen": lambda v: torch.where(v >= 1, v.floor(), 0),
    "rectified": lambda v: F.relu(v.floor()),
    "divided": lambda v: torch.div(v, 1, rounding_mode="floor").clamp(max=3),
    "converted": lambda v: v.int().float(),
    "levels": lambda v: (v > 1).float() + (v > 2).float(),
    "stacked levels": lambda v: torch.stack([(v > level).float() for level in (1, 2, 3)]).sum(0),
}


@pytest.mark.parametrize("name", BURSTS)
def test_several_spikes_in_a_step_all_count(name):
    def bursting(fire, current, v=0):
        v = v + 8 * current
        z = BURSTS[name](v)
        return z, v - z

    model, x = Layers(bursting, None), spikes(9, 2, 6)
    graph = from_module(model, x)
    assert counts(graph) == (6, 14, 75) and model(x)[0].max() > 1
    torch.testing.assert_close(graph.weights[6:11], model(x)[0].double().mean((0, 1)))


def test_thresholds_that_are_no_neurons():
    def forward(x, first, cell, last):
        current = first((x > torch.rand_like(x)).float())
        either = (F.avg_pool1d(cell(current), 2) > 0).float()
        return last(either), (current > 0).float().mean()

    model = Function(forward, exciting(6, 4), Looping(), exciting(2, 3))
    assert counts(from_module(model, torch.rand(9, 2, 6), neuron_types=Looping)) == (6, 7, 24 + 12)


@pytest.mark.parametrize("fire", ["comparison", "through a sigmoid", "through a polynomial"])
def test_a_threshold_with_no_membrane(fire):
    model = nn.Sequential(exciting(6, 5), Function(FIRE[fire]()), exciting(5, 4))
    graph = from_module(model, x := torch.rand(8, 6))
    assert shapes(graph) == {"input": (6,), "1": (5,), "2": (4,)} and graph.num_synapses == 50
    torch.testing.assert_close(graph.weights[6:], (model[0](x) > 0.3).double().mean(0).clamp(min=1e-4))


@pytest.mark.parametrize("cell", [hard, soft, compared_twice])
def test_weights_that_read_the_membrane_read_the_neuron_in_every_step(cell):
    def forward(x, first, second):
        state, total = (), 0
        for step in x:
            _, *state = cell(FIRE["comparison"](), first(step), *state)
            total = total + second(state[0])
        return total

    graph = from_module(Function(forward, exciting(6, 5), exciting(5, 4)), spikes(9, 2, 6))
    assert counts(graph) == (6, 9, 50) and graph.weights[6:].min() > 0.5
