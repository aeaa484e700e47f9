"""The cores' tables, the saved file, and what a program says of itself."""

import pickle
import shutil

import numpy as np
import pytest
import torch
from torch import nn

import torchhgp
from tests.program.networks import Net, Own, delayed, mapped, outputs_of, random_program, spikes, two_layers
from torchhgp import Chip, Constraints, Costs, InputError, Memory, Mesh


def weight_matrix(result, program):
    tables, senders = result.core_tables(), result.graph.sources.col_indices().numpy()
    matrix = np.zeros([result.graph.num_nodes] * 2, np.float32)
    for number in program.cores:
        core = program.core(number)
        edges = tables.axons[tables.axon_offsets[number] + core.axon]
        np.add.at(matrix, (senders[edges], core.neurons[core.slot]), core.weight)
    return matrix


def test_the_cores_of_a_placement_hold_the_models_own_weights_and_parameters():
    model = two_layers(Own(0.5, 0.125), Own(subtracts=True))
    placement = mapped(model, spikes(20)).place(Mesh(3, 3), dead=[0])
    program = placement.program()
    right = np.zeros((66, 66), np.float32)
    right[:20, 20:60], right[20:60, 60:] = model.a.weight.data.T, model.b.weight.data.T
    assert (weight_matrix(placement, program) == right).all()
    assert program.cores == tuple(sorted(placement.cores.tolist()))
    assert len(program.core(0).neurons) == len(program.core(0).weight) == 0
    core = program.core(placement.assignment[25])
    slot = core.neurons.tolist().index(25)
    assert (core.parameters.voltage_decay[slot], core.parameters.threshold[slot]) == (0.5, 0.125)
    assert (core.bias[slot].tolist(), core.start[slot]) == ([model.a.bias[5].item()], 1)


@pytest.mark.parametrize(("zeros", "count"), [("cut", 10 * 40 + 240), ("keep", 20 * 40 + 240)])
def test_a_zero_weight_is_stored_just_if_the_graph_has_its_synapse(zeros, count):
    model = two_layers()
    model.a.weight.data[:, ::2] = 0
    result = mapped(model, spikes(20), zeros=zeros, external_inputs=True)
    program = result.program()
    assert [len(program.core(part).weight) for part in program.cores] == result.synapses.tolist()
    assert program.num_synapses == count


def test_changing_the_model_afterwards_changes_no_program():
    model, inputs = two_layers(), spikes(20)
    result, right = mapped(model, spikes(20)), outputs_of(model, inputs, ["second"])
    model.a.weight.data.neg_()
    model.b.bias.data.add_(1)
    model.first.threshold = 9.0
    assert torch.equal(result.program().run(inputs)["second"], right["second"])


def test_a_pickled_result_keeps_its_values_in_about_their_own_size():
    model, inputs = two_layers(), spikes(20)
    model.a, model.b = nn.Linear(20, 300), nn.Sequential(nn.Linear(300, 300), Own(), nn.Linear(300, 6))
    result = mapped(model, spikes(20), "small")
    stored = pickle.dumps(result)
    assert len(stored) < 1.5 * 4 * sum(each.numel() for each in model.parameters())
    assert torch.equal(pickle.loads(stored).program().run(inputs)["second"], model(inputs))


def run_as_a_chip(file, inputs):
    """A plain loop over the chip's steps, on the saved arrays alone. `inputs` is [steps, input nodes]."""
    cores = {
        c: {key.split("/")[1]: file[key] for key in file if key.startswith(f"{c}/")} for c in file["cores"]
    }
    steps = len(inputs) + int(file["latency"])
    routes = np.concatenate([file["host_routes"], *(core["routes"] for core in cores.values())])
    sent = np.zeros((steps, sum(len(core["neurons"]) for core in cores.values())), np.float32)
    sent[: len(inputs), : inputs.shape[1]] = inputs
    voltages = {number: core["initial_voltage"] for number, core in cores.items()}
    for step in range(steps):
        for number, core in cores.items():
            own_routes = routes[routes[:, 1] == number]
            senders = own_routes[own_routes[:, 2].argsort(), 0][core["axon"]]
            arrives = np.where(step >= core["delay"], sent[step - core["delay"], senders], 0) * core["weight"]
            columns = (step - core["start"]).clip(0, core["bias"].shape[1] - 1)
            current = (
                np.bincount(core["slot"], arrives, len(columns)) + core["bias"][range(len(columns)), columns]
            )
            runs = (step >= core["start"]) & ~core["is_input"]
            voltage = np.where(runs, core["voltage_decay"] * voltages[number] + current, voltages[number])
            fires = voltage > core["threshold"]
            sent[step, core["neurons"][runs]] = np.where(np.isinf(core["threshold"]), voltage, fires)[runs]
            voltages[number] = np.where(fires, core["reset_value"], voltage)
    return sent


def test_the_saved_file_alone_runs_in_the_chips_own_steps(tmp_path):
    def run(m, x):
        first = m.first(m.a(x))
        return m.second(m.b(first) + delayed(m.skip(x), 2))

    model, inputs = two_layers(), spikes(20)
    model.run, model.skip = run, nn.Linear(20, 6)
    limits = Constraints(max_size=30, max_inbound=25)
    program = mapped(model, spikes(20), limits, split=True, external_inputs=True).place(Mesh(6, 6)).program()
    program.save(tmp_path / "program.npz")
    with np.load(tmp_path / "program.npz", allow_pickle=False) as file:
        sent = run_as_a_chip(file, inputs[:, 0].numpy())
        start = file["population_starts"][file["population_names"].tolist().index("second")]
    assert model(inputs)[:, 0].any()
    assert (sent[program.latency :, start : start + 6] == model(inputs)[:, 0].numpy()).all()


def test_a_disk_that_is_too_small_is_refused_before_the_old_file_is_touched(tmp_path, monkeypatch):
    program, path = mapped(two_layers(), spikes(20)).program(), tmp_path / "program.npz"
    program.save(path)
    before = path.read_bytes()
    usage = shutil.disk_usage(tmp_path)._replace(free=len(before) - 1)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match="MiB is free"):
        program.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda program: program.core(99), "no core 99"),
        (lambda program: program.core(-1), "no core -1"),
        (lambda program: program.core("0"), "whole number"),
        (lambda program: program.save("program.json"), r"End the name in \.npz"),
        (lambda program: program.run(torch.zeros(5, 20)), r"\[5, 20\]\. Give \[steps, batch, 20\]"),
        (lambda program: program.run(torch.zeros(5, 2, 21)), r"Give \[steps, batch, 20\]"),
        (lambda program: program.run(torch.zeros(0, 2, 20)), r"Give \[steps, batch, 20\]"),
        (lambda program: program.run(torch.full((5, 2, 20), torch.nan)), "NaN"),
        (lambda program: program.run({"x": torch.zeros(5, 2, 20)}), "each input of the network: 'input'"),
        (lambda program: program.run(np.broadcast_to(False, (10**6, 10**5, 20))), "GiB of memory"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(mapped(two_layers(), spikes(20)).program())


def test_the_print_and_the_report_give_the_latency_and_the_cost_of_an_inference(tmp_path):
    chip = Chip("mine", limits={"max_size": 30}, costs=Costs(barrier_time=1e-6, neuron_energy=1e-9))
    result = mapped(two_layers(), spikes(20), chip)
    result.report(tmp_path / "page.html")
    assert str(result.program()).splitlines() == [
        "A program of 3 cores and 1,040 synapses.",
        "It gives the model's spikes in every layer, checked on 12 steps of 2 samples.",
        "Latency: 2 steps. An inference of 12 steps takes 14 on the chip: about 14 us and 924 nJ.",
        "The chip needs only plain spikes and no delays.",
    ]
    assert "Latency: 2 steps." in (page := (tmp_path / "page.html").read_text("utf-8"))
    assert "about 14 µs and 924 nJ" in page


@pytest.mark.parametrize("stores_delays", [True, False])
def test_delays_that_the_program_adds_count_toward_memory(stores_delays):
    run = lambda m, x: m.second(m.b(m.first(m.a(x))) + m.skip(x))  # noqa: E731
    model = Net(
        run, a=nn.Linear(20, 10), first=Own(), b=nn.Linear(10, 6), skip=nn.Linear(20, 6), second=Own()
    )
    chip = Chip("mine", limits={"max_memory": 380}, memory=Memory(stores_delays=stores_delays))
    result = mapped(model, spikes(20), chip)
    program = torchhgp.evaluate(result.graph, [0] * 36, chip).program()
    # The skip waits one step, so each of the 320 weights in the input's rows takes one bit more.
    assert program.overflows == ["core 0 takes 420, and max_memory is 380"] * stores_delays
    assert ("The delays overflow" in str(program)) == stores_delays


def test_each_delay_between_two_neurons_counts_as_a_stored_synapse():
    model = Net(lambda m, x: m.cells(m.a(x + delayed(x, 2))), a=nn.Linear(20, 10), cells=Own())
    program = mapped(model, spikes(20), Constraints(max_synapses=300)).program()
    assert program.num_synapses == sum(len(program.core(core).weight) for core in program.cores) == 400
    assert program.overflows == ["core 0 takes 400, and max_synapses is 300"]


def test_every_spike_takes_a_step_at_least():
    for seed in range(3):
        program = random_program(seed)[2]
        delays = np.concatenate([program.core(core).delay for core in program.cores])
        assert 1 <= delays.min() <= delays.max() <= program.needs.longest_delay
