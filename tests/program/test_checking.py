"""What no program computes is refused, with its layer and a remedy, and can still be partitioned."""

import pytest
import snntorch as snn
import torch
from spikingjelly.activation_based import neuron
from torch import nn

import torchhgp
from tests.program.cells import Stepped
from tests.program.networks import SMALL_CORES, Net, Own, delayed, each_step, mapped, spikes, two_layers
from torchhgp import InputError, UnsupportedModelError
from torchhgp.program import checking


class Capped(neuron.LIFNode):
    def forward(self, x):
        return super().forward(x.clamp(max=0.3))


class Misstated(Own):
    def __init__(self, stated):
        super().__init__()
        self.stated = stated

    def torchhgp_neuron(self):
        return self.stated


def around(function):
    """Two layers, with `function(model, spikes)` between them."""
    model = two_layers()
    model.other = Own(decay=0.5)
    model.run = lambda m, x: m.second(m.b(function(m, m.first(m.a(x)))))
    return model


def along_time(padding):
    run = lambda m, x: m.cells(m.taps(x.permute(1, 2, 0))[..., : len(x)].permute(2, 0, 1))  # noqa: E731
    return Net(run, taps=nn.Conv1d(20, 9, 3, padding=padding, dilation=8), cells=Own())


REFUSED = {
    "subclass": (
        lambda: two_layers(Capped(v_threshold=0.1, step_mode="m")),
        "'first'.*differ.*torchhgp_neuron",
    ),
    "slightly wrong decay": (
        lambda: two_layers(Misstated({"voltage_decay": 0.7, "threshold": 0.25})),
        "'first'.*differ",
    ),
    "second layer": (lambda: two_layers(None, Misstated({"threshold": 0.25})), "'second'.*differ"),
    "unknown class": (
        lambda: two_layers(neuron.QIFNode(step_mode="m")),
        "'first'.*not known.*torchhgp_neuron",
    ),
    "stand-in": (lambda: two_layers(nn.ReLU()), "'first'.*activation function.*Convert"),
    "inhibition": (lambda: two_layers(Stepped(snn.Leaky(0.9, 0.3, inhibition=True))), "inhibition=False"),
    "product": (lambda: around(lambda m, sent: sent * m.other(sent.flip(-1))), "'second'.*multiplies two"),
    "noise": (lambda: around(lambda m, sent: sent * torch.rand(40)), "'second'.*random"),
    "running sum": (lambda: around(lambda m, sent: sent.cumsum(0) / 9), "'second'.*sums over time"),
    "factor by step": (
        lambda: around(lambda m, sent: sent * torch.linspace(2, 1, len(sent))[:, None, None]),
        "'second'.*changes from step to step",
    ),
    "delay as long as the example": (lambda: around(lambda m, sent: delayed(sent, 11)), "longer example"),
    "window longer than the example": (lambda: along_time(16), "'cells'.*longer than the window"),
    "window that looks ahead": (lambda: along_time(8), "'cells'.*looks ahead"),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_layer_and_the_remedy(name):
    make, message = REFUSED[name]
    result = mapped(make(), spikes(20))
    assert result.valid
    with pytest.raises(UnsupportedModelError, match=message):
        result.program()


def pooled(pools_spikes):
    def run(m, x):
        currents = each_step(m.conv, x)
        pooled = (
            each_step(m.pool, m.first(currents)) if pools_spikes else m.first(each_step(m.pool, currents))
        )
        return m.second(m.dense(pooled.flatten(2)))

    layers = {"conv": nn.Conv2d(2, 3, 3), "pool": nn.MaxPool2d(2), "dense": nn.Linear(12, 5)}
    return Net(run, first=Own(), second=Own(), **layers)


def test_a_folded_maximum_is_noted_and_refused_and_its_remedy_works(tmp_path):
    folded = mapped(pooled(True), spikes(2, 6, 6))
    folded.report(tmp_path / "page.html")
    assert "The maximum in 'pool' is folded" in str(folded)
    assert "is folded into synapses" in (tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(UnsupportedModelError, match=r"""'second'.*'pool'.*pooling="neurons\""""):
        folded.program()
    unfolded = mapped(pooled(True), spikes(2, 6, 6), pooling="neurons")
    assert "maximum" not in str(unfolded)
    assert unfolded.program().needs == ((), ("pool",), 1)


def test_a_maximum_of_weighted_sums_is_refused_with_pooling_neurons_too():
    with pytest.raises(UnsupportedModelError, match=r"'first'.*average pooling"):
        mapped(pooled(False), spikes(2, 6, 6), pooling="neurons").program()


def test_relays_in_a_loop_are_refused():
    model = two_layers(Stepped(snn.RLeaky(0.9, linear_features=40, threshold=0.3)))
    result = mapped(model, spikes(20), torchhgp.Constraints(max_inbound=45), split=True)
    with pytest.raises(UnsupportedModelError, match=r"the relays of 'first.cell'.*without relays"):
        result.program()


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"decay": 0.75}, "'decay' is no parameter.*voltage_decay"),
        ({"reset": "zero"}, "reset is 'zero'.*'subtract'"),
        ({"threshold": torch.arange(3)}, r"shape \(3,\).*\(40,\)"),
        ({"gain": float("nan")}, "gain holds NaN"),
        ({"gain": "high"}, "Give a number"),
        (0.75, "Return a dict"),
    ],
)
def test_parameters_that_are_stated_wrongly_stop_only_the_program(stated, message):
    result = mapped(two_layers(Misstated(stated)), spikes(20))
    with pytest.raises(InputError, match=f"'first'.*{message}"):
        result.program()


def test_a_threshold_that_sums_equal_must_be_stated_exactly():
    stated = {"voltage_decay": 1.0, "threshold": 0.25, "fires_at_threshold": True}
    model = two_layers(Misstated(stated))
    model.first.decay = 1.0
    model.a.weight.data = torch.randint(-1, 2, (40, 20)) / 8
    model.a.bias.data.zero_()
    with pytest.raises(UnsupportedModelError, match=r"'first'.*often equal its threshold"):
        mapped(model, spikes(20)).program()


def test_the_rounding_of_a_model_in_half_floats_lowers_the_agreement_and_is_no_refusal():
    model = nn.Sequential(nn.Linear(20, 200), neuron.LIFNode(v_threshold=0.1)).bfloat16()
    program = torchhgp.partition(model, "small", example_inputs=spikes(20).bfloat16(), time_axis=0).program()
    assert 0.97 < program.agreement["1"] < 1
    assert "up to rounding" in str(program)


def test_a_large_network_is_checked_on_a_sample_of_its_neurons(monkeypatch):
    monkeypatch.setattr(checking, "MOST_CHECKED_SYNAPSES", 3000)

    def wide(first):
        model = two_layers(first)
        model.a, model.b = nn.Linear(20, 400), nn.Linear(400, 6)
        return mapped(model, spikes(20), torchhgp.Constraints(max_size=200, max_inbound=300), split=True)

    program = wide(Own()).program()
    assert program.agreement == {"first": 1.0, "second": 1.0}
    assert "29% of the neurons" in str(program)
    with pytest.raises(UnsupportedModelError, match="'first'"):
        wide(Misstated({"threshold": 0.25})).program()


def test_a_graph_with_no_values_says_so(tmp_path):
    mapped(two_layers(), spikes(20)).graph.save(tmp_path / "net.npz")
    for graph in (torchhgp.load(tmp_path / "net.npz"), torchhgp.Hypergraph.from_synapses([0], [1])):
        with pytest.raises(InputError, match=r"no values.*Partition the model"):
            torchhgp.partition(graph, SMALL_CORES).program()
