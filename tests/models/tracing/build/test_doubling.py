"""One layer of neurons is not read as several in silence."""

import pytest
import torch
import torch.nn.functional as F
from torch import nn

from tests.models.modules import Function, Looping, exciting, spikes
from tests.models.synapses import counts, shapes
from torchhgp import from_module

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class SigmaDelta(nn.Module):
    def __init__(self, rectify=F.relu):
        super().__init__()
        self.rectify = rectify

    def forward(self, x):
        sent, outputs = 0, []
        for level in self.rectify(x.cumsum(0)):
            change = level - sent
            outputs.append(torch.where(change.abs() > 0.2, change, 0 * change))
            sent = sent + outputs[-1]
        return torch.stack(outputs)


class FixedPoint(nn.Module):
    """One comparison resets the voltage in the loop, and another gives the spikes of all steps."""

    def forward(self, x):
        v, voltages = torch.zeros_like(x[0]).int(), []
        for current in x:
            v = (7 * v >> 3) + (64 * current).int()
            voltages.append(v)
            v = v * (v < 20)
        return (torch.stack(voltages) >= 20).float()


class Adaptive(nn.Module):
    """One comparison raises the threshold in a loop, and another gives the spikes of all steps."""

    def forward(self, x):
        bar, bars = torch.zeros_like(x[0]).int(), []
        for voltage in x.cumsum(0):
            bars.append(bar)
            bar = (7 * bar >> 3) + 12 * ((64 * voltage).int() >= 20 + bar)
        return (64 * x.cumsum(0) >= 20 + torch.stack(bars)).float()


class Smoothed(nn.Module):
    def forward(self, x):
        return Looping()(F.softplus(x))


NEURONS = [SigmaDelta, lambda: SigmaDelta(nn.ReLU()), Adaptive, Smoothed]


@pytest.mark.parametrize("neurons", NEURONS)
def test_a_module_with_several_comparisons_is_read_as_if_it_were_declared(neurons):
    model, x = nn.Sequential(exciting(6, 5), neurons(), exciting(5, 4), neurons()), spikes(9, 2, 6, rate=0.6)
    kind = type(model[1])
    with pytest.warns(
        UserWarning, match=f"in '1'.* are joined one to one.*name {kind.__name__} in neuron_types"
    ):
        graph = from_module(model, iter([x, x]), sequence_axis=0)
    assert list(shapes(graph).values()) == [(6,), (5,), (4,)] and graph.num_synapses == 50
    assert torch.equal(graph.weights, from_module(model, x, sequence_axis=0, neuron_types=kind).weights)


@pytest.mark.parametrize(
    "model",
    [
        Function(lambda x, first: Looping()(F.relu(first(x))), exciting(6, 4)),
        nn.Sequential(exciting(6, 4), nn.ReLU(), Looping()),
        nn.Sequential(exciting(6, 4), Function(lambda v: F.avg_pool1d(Looping()(F.relu(v)), 2))),
    ],
    ids=["beside weights", "in two modules", "before pooling"],
)
def test_where_no_module_holds_just_that_layer_a_warning_names_both_populations(model):
    with pytest.warns(UserWarning, match="'.*', '.*' are joined one to one.*separate.*neuron_types"):
        assert counts(from_module(model, spikes(9, 2, 6), rates=1)) == (6, 8, 28)


def test_two_membranes_with_one_current_and_one_output_warn():
    def forward(x, first, last):
        slow = fast = 0
        for step in x:
            current = first(step)
            slow, fast = 0.9 * slow + current, 0.5 * fast + current
            one = (slow > 0.3).float()
            two = (fast > 0.3).float()
            slow, fast = slow - one, fast - two
            yield last(one + two)

    model = Function(lambda *given: list(forward(*given)), exciting(6, 5), exciting(5, 4))
    with pytest.warns(UserWarning, match="joined one to one"):
        from_module(model, spikes(9, 2, 6))


def test_levels_that_are_compared_at_once_warn_with_a_remedy_that_works():
    def read(fire):
        return from_module(nn.Sequential(exciting(6, 5), Function(fire), exciting(5, 4)), torch.rand(3, 6))

    levels = torch.tensor([0.1, 0.2, 0.3])
    with pytest.warns(UserWarning, match="'1' compares each voltage several times"):
        read(lambda v: (v[..., None] > levels).float().sum(-1))
    assert counts(read(lambda v: sum(v > level for level in levels).float())) == (6, 9, 50)


def test_a_comparison_that_only_resets_the_membrane_adds_no_spikes():
    model, x = nn.Sequential(exciting(6, 5), FixedPoint(), exciting(5, 4)), spikes(9, 2, 6, rate=0.8)
    graph = from_module(model, x)
    assert counts(graph) == (6, 9, 50)
    torch.testing.assert_close(graph.weights[6:], model[:2](x).double().mean((0, 1)))
