"""`program.to_pynn`: simulators give the model's spikes, and what no standard cell expresses is refused.

Brian2 does not import beside the NumPy of our requirements, so its cases run only where it is installed.
"""

import math
import types

import numpy as np
import pytest
import snntorch as snn
import torch
from torch import nn

import torchhgp
from tests.program.networks import Net, Own, delayed, mapped, outputs_of, spikes, two_layers
from torchhgp import InputError, UnsupportedModelError
from torchhgp.models.values.neuron import Neuron, NeuronState
from torchhgp.results.exports.pynn.backends import SPINNAKER
from torchhgp.results.exports.pynn.cells import cells_of

SMALL_CORES = torchhgp.Chip("small cores", limits={"max_size": 30}, separate_inputs=True)


@pytest.fixture(autouse=True)
def seeded(one_thread):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def started(name, timestep=1.0):
    pytest.importorskip("pyNN" if name == "mock" else name)
    sim = pytest.importorskip(f"pyNN.{name}")
    if name == "brian2":
        sim.brian2.prefs.codegen.target = "numpy"  # It needs no compiler.
    sim.setup(timestep=timestep, spike_precision="on_grid")
    return sim


class Stepped(nn.Module):
    """Runs an snnTorch cell over all steps. With `feedback`, its spikes come back after `delay` steps."""

    def __init__(self, cell, feedback=None, delay=1):
        super().__init__()
        self.cell, self.feedback, self.delay = cell, feedback, delay

    def forward(self, currents):
        self.cell.reset_mem()
        fired = []
        for current in currents:
            if self.feedback is not None and len(fired) >= self.delay:
                current = current + self.feedback(fired[-self.delay])
            fired.append(self.cell(current)[0])
        return torch.stack(fired)


def leaky(beta=0.8, **options):
    return Stepped(snn.Leaky(beta, threshold=0.4, reset_mechanism="zero"), **options)


def synaptic(alpha, beta):
    return Stepped(snn.Synaptic(alpha, beta, threshold=1.0, reset_mechanism="zero"))


def skipping():
    run = lambda m, x: m.second(m.b(m.first(m.a(x))) - delayed(m.skip(x), 3) + m.skip(x) / 2)  # noqa: E731
    layers = {"a": nn.Linear(20, 40), "b": nn.Linear(40, 6), "skip": nn.Linear(20, 6)}
    return Net(run, first=Own(), second=Own(), **layers)


def with_ties():
    """Integrators whose voltages often equal the threshold."""
    model = two_layers(Own(decay=1.0, threshold=0.5), Own(decay=1.0, threshold=0.5))
    for parameter in model.parameters():
        parameter.data = (parameter.data * 8).round() / 8
    return model


MODELS = {
    "a leak": lambda: two_layers(leaky(), leaky()),
    "a leak for each neuron": lambda: two_layers(leaky(torch.linspace(0.5, 1, 40)), leaky()),
    "no memory": lambda: two_layers(Own(decay=0.0), Own(decay=0.0)),
    "ties": with_ties,
    "a current": lambda: two_layers(synaptic(0.7, 0.9), synaptic(0.8, 0.8)),
    "a delayed skip": skipping,
    "a slow loop": lambda: two_layers(leaky(feedback=nn.Linear(40, 40, bias=False), delay=2), leaky()),
}


def assert_same_spikes(sim, model):
    program = mapped(model, spikes(20), SMALL_CORES).program()
    inputs = spikes(20, steps=40)
    network = program.to_pynn(sim, inputs=inputs[:, 0])
    sim.run(network.duration)
    found = {name.removesuffix(".cell"): each for name, each in network.spikes().items()}
    assert found["input"].equal(inputs[:, 0])
    for name, wanted in outputs_of(model, inputs, ["first", "second"]).items():
        assert wanted[:, 0].any() and found[name].equal(wanted[:, 0])


@pytest.mark.parametrize("backend", ["nest", "brian2"])
@pytest.mark.parametrize("case", MODELS)
def test_a_simulator_gives_every_spike_of_the_model(backend, case):
    assert_same_spikes(started(backend), MODELS[case]())


@pytest.mark.parametrize("backend", ["nest", "brian2"])
def test_the_length_of_a_time_step_changes_no_spike(backend):
    assert_same_spikes(started(backend, timestep=0.1), MODELS["a current"]())


def test_a_loop_of_one_step_runs_where_a_hop_takes_one():
    assert_same_spikes(started("brian2"), two_layers(leaky(feedback=nn.Linear(40, 40, bias=False)), leaky()))


def test_a_loop_of_one_step_is_refused_where_a_hop_takes_two():
    model = two_layers(leaky(feedback=nn.Linear(40, 40, bias=False)), leaky())
    with pytest.raises(UnsupportedModelError, match=r"'first\.cell'.*a hop takes two"):
        mapped(model, spikes(20), SMALL_CORES).program().to_pynn(started("mock"))


def test_the_wiring_of_a_chain_passes_a_spike_on():
    sim = started("nest")
    result = torchhgp.evaluate(torchhgp.Hypergraph.from_synapses([2, 0], [0, 1]), [0, 0, 1])
    network = result.to_pynn(sim, strengths=50.0, cell=sim.IF_curr_exp(tau_refrac=50))
    network[1].initialize(v=0.0)
    sim.run(20)
    assert network.spikes()["nodes"].nonzero()[:, 1].tolist() == [2, 0, 1]


@pytest.mark.parametrize(("current_decay", "voltage_decay"), [(0, 0.9), (0.7, 0.9), (0.8, 0.8)])
def test_cells_that_hold_their_current_within_a_step_follow_our_neuron(current_decay, voltage_decay):
    """The update is the one that sPyNNaker's source has. Its virtual board simulates nothing."""
    step, bias = 0.5, np.array([[0.05, -0.02]])
    neuron = Neuron(current_decay, voltage_decay, gain=0.5, drift=0.01, initial_voltage=-0.3)
    neuron = neuron.selected(np.arange(1))
    cells = cells_of(neuron, bias, step, SPINNAKER)
    cell = types.SimpleNamespace(**cells.parameters)
    voltage, current = cell.v_rest, 0
    decay = np.exp(-step / cell.tau_syn_E)
    ours = NeuronState(neuron, batch=1)
    for count, weight in enumerate([0, 0.3, 0, -0.2, 0.1, 0, 0]):
        arriving = weight * cells.weight_scales + cells.clock_weights[0, : count + 1].sum()
        current = decay * current + arriving * (1 - decay) * cell.tau_syn_E / step
        target = cell.v_rest + current * cell.tau_m / cell.cm
        voltage = target + (voltage - target) * np.exp(-step / cell.tau_m)
        assert voltage == pytest.approx(ours.step(weight + bias[:, [min(count, 1)]])[0], abs=1e-5)


def stated(**parameters):
    """A model whose second layer states these parameters, and never fires."""
    second = Own(threshold=math.inf)
    second.torchhgp_neuron = lambda: {"threshold": 1e6, **parameters}
    return two_layers(second=second)


@pytest.mark.filterwarnings("ignore:.*(never spiked|silent)")
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"reset": "subtract"}, 'by subtraction.*reset_mechanism="zero"'),
        ({"reset": "none"}, "no reset"),
        ({"most_spikes": 4}, "several times"),
        ({"floor": -1}, "floor"),
        ({"voltage_decay": 1.01}, "no time constant"),
    ],
)
def test_a_neuron_that_is_no_standard_cell_is_refused_by_layer(parameters, message):
    sim = started("mock")
    program = mapped(stated(**parameters), spikes(20), SMALL_CORES).program()
    with pytest.raises(UnsupportedModelError, match=f"layer 'second'.*{message}"):
        program.to_pynn(sim)
    assert sim.simulator.state.id_counter == started("mock").simulator.state.id_counter


def test_graded_values_and_relays_are_refused():
    program = mapped(two_layers(nn.Linear(40, 40)), spikes(20), SMALL_CORES, linear="neurons").program()
    with pytest.raises(UnsupportedModelError, match="sends graded values"):
        program.to_pynn(started("mock"))
    narrow = torchhgp.Constraints(max_inbound=25)
    program = mapped(two_layers(), spikes(20), narrow, split=True, groups="population").program()
    with pytest.raises(UnsupportedModelError, match="split=True"):
        program.to_pynn(started("mock"))


def test_inputs_among_neurons_are_refused():
    with pytest.raises(InputError, match="spinnaker1"):
        mapped(two_layers(), spikes(20), "loihi1").program().to_pynn(started("mock"))


@pytest.mark.parametrize(
    ("inputs", "message"), [(torch.full((5, 20), 0.5), "0 and 1"), (torch.ones(5, 2, 20), r"\[steps, 20\]")]
)
def test_inputs_must_be_one_sample_of_spikes(inputs, message):
    with pytest.raises(InputError, match=message):
        mapped(two_layers(), spikes(20), SMALL_CORES).program().to_pynn(started("mock"), inputs=inputs)


def test_nest_is_refused_if_it_would_fire_between_steps():
    sim = started("nest")
    sim.setup(timestep=1.0, spike_precision="off_grid")
    with pytest.raises(InputError, match="on_grid"):
        mapped(two_layers(), spikes(20), SMALL_CORES).program().to_pynn(sim)


def test_spinnaker_gives_neurons_without_a_leak_its_least_one():
    sim = types.SimpleNamespace(**vars(started("mock")) | {"__name__": "spynnaker.pyNN"})
    with pytest.warns(UserWarning, match="'second' get a leak of 0.1%"):
        mapped(two_layers(second=Own(decay=1.0)), spikes(20), SMALL_CORES).program().to_pynn(sim)


def test_a_last_layer_without_a_threshold_has_the_model_s_voltages_and_no_spikes():
    sim, inputs = started("nest"), spikes(20)
    model = two_layers(second=nn.Identity())
    network = (
        mapped(model, inputs, SMALL_CORES, groups="population").program().to_pynn(sim, inputs=inputs[:, 0])
    )
    (readout,) = (network[core] for core, nodes in network.nodes.items() if nodes[0] == 60)
    readout.record("v")
    sim.run(network.duration + 1)
    voltages = readout.get_data("v").segments[0].analogsignals[0].magnitude
    first = round(network.duration) - len(inputs)
    assert voltages[first : first + len(inputs)] == pytest.approx(
        model(inputs)[:, 0].detach().numpy(), abs=1e-4
    )
    assert list(network.spikes()) == ["input", "first"]


def test_spikes_are_refused_until_all_layers_have_answered():
    sim = started("mock")
    network = mapped(two_layers(), spikes(20), SMALL_CORES).program().to_pynn(sim, inputs=torch.ones(5, 20))
    sim.run(5)
    with pytest.raises(InputError, match=r"sim\.run\(11\)"):
        network.spikes()
