"""The program of a NIR graph follows NIR's equations, and such a graph can measure its own rates."""

from pathlib import Path

import nir
import numpy as np
import pytest
import torch
from torch.nn import functional

import torchhgp
from tests.program.networks import SMALL_CORES, assert_same_outputs, delayed, spikes
from torchhgp import InputError

DT = 1e-3
PUBLISHED = Path(__file__).parents[3] / "shared" / "data" / "nir"


def drawn(low, high, *shape):
    return torch.empty(shape).uniform_(low, high).numpy()


def affine(outputs, inputs):
    return nir.Affine(drawn(-0.3, 0.4, outputs, inputs), drawn(0, 0.2, outputs))


def through(node, signals):
    return functional.linear(signals, torch.tensor(node.weight), torch.tensor(node.bias))


def neurons(kind, size=8):
    fields = {"r": drawn(0.5, 2, size) / (DT if kind in ("I", "IF") else 1)}
    if "LI" in kind:
        fields |= {
            "tau_mem" if "Cuba" in kind else "tau": drawn(2, 5, size) * DT,
            "v_leak": drawn(-0.1, 0.1, size),
        }
    if "Cuba" in kind:
        fields |= {"tau_syn": drawn(1, 3, size) * DT, "w_in": drawn(0.5, 2, size)}
    if kind.endswith("F"):
        fields |= {"v_threshold": drawn(0.2, 0.6, size), "v_reset": drawn(-0.1, 0.1, size)}
    return getattr(nir, kind)(**fields)


def euler(node, currents, feedback=None):
    """NIR's equations in steps of DT. `feedback` is a node that takes the spikes of the step before."""
    given = {name: torch.tensor(value) for name, value in vars(node).items() if isinstance(value, np.ndarray)}
    current, voltage, outputs = 0, given.get("v_leak", 0), [torch.zeros_like(currents[0])]
    for each in currents:
        each = each if feedback is None else each + through(feedback, outputs[-1])
        current = (
            current + DT / given["tau_syn"] * (given["w_in"] * each - current) if "w_in" in given else each
        )
        if "v_leak" in given:
            tau = given.get("tau", given.get("tau_mem"))
            voltage = voltage + DT / tau * (given["v_leak"] - voltage + given["r"] * current)
        else:
            voltage = voltage + DT * given["r"] * current
        outputs.append((voltage > given["v_threshold"]).float() if "v_threshold" in given else voltage)
        if "v_threshold" in given:
            voltage = torch.where(outputs[-1] > 0, given["v_reset"], voltage)
    return torch.stack(outputs[1:])


def chain(shape, *edges, **nodes):
    names = ["input", *(name for name in nodes if not name.startswith("back"))]
    nodes["input"] = nir.Input(np.array(shape))
    return nir.NIRGraph(nodes, [*zip(names, names[1:], strict=False), *edges], type_check=False)  # noqa: RUF007


def program_of(graph, dt=DT, **options):
    return torchhgp.partition(graph, SMALL_CORES, preset="fast", **options).program(dt=dt)


@pytest.mark.parametrize("kind", ["IF", "LIF", "CubaLIF", "I", "LI", "CubaLI"])
def test_each_kind_of_neuron(kind):
    graph, inputs = chain([20], weights=affine(8, 20), cells=neurons(kind)), spikes(20)
    right = euler(graph.nodes["cells"], through(graph.nodes["weights"], inputs))
    program = program_of(graph)
    assert_same_outputs(program.run(inputs), {"cells": right})
    assert program.agreement == {}


def test_an_infinite_time_constant_is_no_leak_as_snntorch_exports_it():
    endless, ones = np.full(8, np.inf), np.ones(8, np.float32)
    graph, inputs = (
        chain([20], weights=affine(8, 20), cells=nir.LIF(endless, endless, 0 * ones, ones)),
        spikes(20),
    )
    right = euler(nir.IF(ones / DT, ones), through(graph.nodes["weights"], inputs))
    assert_same_outputs(program_of(graph).run(inputs), {"cells": right})


def test_a_threshold_behind_an_integrator_resets_nothing():
    graph = chain([20], weights=affine(8, 20), cells=neurons("LI"), step=nir.Threshold(np.full(8, 0.4)))
    graph.nodes["out"] = nir.Output(np.array([8]))
    graph.edges.append(("step", "out"))
    inputs = spikes(20)
    right = (euler(graph.nodes["cells"], through(graph.nodes["weights"], inputs)) > 0.4).float()
    assert_same_outputs(program_of(graph).run(inputs), {"cells": right})


@pytest.mark.parametrize("has_delay", [False, True])
def test_a_loop_with_no_delay_takes_one_step(has_delay):
    nodes = {"weights": affine(8, 20), "cells": neurons("CubaLIF"), "back": affine(8, 8)}
    nodes["back_delay"] = nir.Delay(np.full(8, DT * has_delay))
    graph = chain([20], ("cells", "back_delay"), ("back_delay", "back"), ("back", "cells"), **nodes)
    inputs = spikes(20)
    right = euler(nodes["cells"], through(nodes["weights"], inputs), nodes["back"])
    assert_same_outputs(program_of(graph).run(inputs), {"cells": right})


def test_each_element_has_its_own_delay_and_scale():
    steps, scale = np.arange(8) % 4, drawn(0.5, 2, 8)
    nodes = {"weights": affine(8, 20), "late": nir.Delay(steps * DT), "scale": nir.Scale(scale)}
    graph, inputs = chain([20], **nodes, cells=neurons("LIF")), spikes(20)
    currents = through(nodes["weights"], inputs) * torch.tensor(scale)
    columns = [
        delayed(currents[..., at], int(each)) if each else currents[..., at] for at, each in enumerate(steps)
    ]
    right = euler(graph.nodes["cells"], torch.stack(columns, -1))
    assert_same_outputs(program_of(graph).run(inputs), {"cells": right})
    with pytest.raises(InputError, match=r"'late'.*no whole number of steps of 0.0003"):
        program_of(graph, dt=3e-4)


@pytest.mark.parametrize("choice", ["fold", "neurons"])
def test_convolutions_pooling_and_last_weights(choice):
    kernel, bias, two = drawn(-1, 1, 4, 1, 3, 3), drawn(-1, 1, 4), np.array([2, 2])
    layers = {
        "conv": nir.Conv2d((6, 6), kernel, 1, 1, 1, 2, bias),
        "pool": nir.AvgPool2d(two, two, 0 * two),
        "flat": nir.Flatten({"input": np.array([4, 3, 3])}, 0),
        "last": affine(5, 36),
    }
    inputs = spikes(2, 6, 6)
    image = functional.conv2d(inputs.flatten(0, 1), torch.tensor(kernel), torch.tensor(bias), 1, 1, 1, 2)
    right = through(layers["last"], functional.avg_pool2d(image, 2).flatten(1)).unflatten(0, inputs.shape[:2])
    program = program_of(chain([2, 6, 6], **layers), dt=None, pooling=choice, linear=choice)
    assert_same_outputs(program.run(inputs), {"last": right})


@pytest.mark.parametrize(
    ("dt", "message"),
    [
        (None, "'cells'.*dt=1e-4"),
        (1.0, "overshoot"),
        (0, "above 0"),
        (float("nan"), "above 0"),
        ("1", "dt is '1'"),
    ],
)
def test_time_constants_need_a_step_that_fits(dt, message):
    with pytest.raises(InputError, match=message):
        program_of(chain([20], weights=affine(8, 20), cells=neurons("LIF")), dt)


@pytest.mark.parametrize("bias", [np.arange(3), np.full(8, np.nan), np.array(["high"])])
def test_a_faulty_bias_stops_only_the_program(bias):
    graph = chain([20], weights=nir.Affine(drawn(0.1, 1, 8, 20), bias), cells=neurons("IF"))
    result = torchhgp.partition(graph, SMALL_CORES)
    with pytest.raises(InputError, match=r"bias.*'weights'"):
        result.program()


def test_the_report_gives_the_latency_without_a_step(tmp_path):
    graph = chain(
        [20], weights=affine(8, 20), cells=neurons("LIF"), last=affine(8, 8), more=neurons("CubaLI")
    )
    torchhgp.partition(graph, "loihi1").report(tmp_path / "page.html")
    assert "Latency: 2 steps. An inference of n steps takes n + 2" in (tmp_path / "page.html").read_text(
        "utf-8"
    )


def test_changing_the_graph_afterwards_changes_no_program():
    graph, inputs = chain([20], weights=affine(8, 20), cells=neurons("LIF")), spikes(20)
    result = torchhgp.partition(graph, SMALL_CORES, dt=DT)
    right = euler(graph.nodes["cells"], through(graph.nodes["weights"], inputs))
    for values in (graph.nodes["weights"].weight, graph.nodes["weights"].bias, graph.nodes["cells"].tau):
        values *= 2
    assert_same_outputs(result.program().run(inputs), {"cells": right})


def test_example_inputs_give_the_rates_and_the_steps_of_a_run():
    nodes = {"weights": affine(8, 20), "cells": neurons("IF"), "last": affine(3, 8)}
    graph, inputs = chain([20], **nodes), spikes(20)
    sent = torch.cat([inputs, euler(nodes["cells"], through(nodes["weights"], inputs))], -1).flatten(0, 1)
    measured = torchhgp.from_nir(graph, example_inputs=inputs, dt=DT)
    torch.testing.assert_close(measured.weights, sent.double().mean(0).clamp(min=1e-3), atol=1e-3, rtol=0)
    assert measured.spikes.num_steps == len(sent)
    partly_given = torchhgp.from_nir(graph, example_inputs=inputs, dt=DT, rates={"input": 0.5})
    assert partly_given.weights.tolist() == [0.5] * 20 + measured.weights[20:].tolist()
    with pytest.warns(UserWarning, match="'input'.*never spiked"):
        torchhgp.from_nir(graph, example_inputs=0 * inputs, dt=DT)
    with pytest.raises(InputError, match=r"example_inputs has the shape \[12, 20\]"):
        torchhgp.from_nir(graph, example_inputs=inputs[:, 0], dt=DT)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the NIR paper's networks are in ../shared/data")
def test_measured_rates_lower_the_predicted_time_of_a_published_classifier():
    inputs = (torch.rand(10, 1, 2, 34, 34) < 0.05).float()
    result = torchhgp.partition(PUBLISHED / "cnn_sinabs.nir", "loihi1", example_inputs=inputs, preset="fast")
    at_rate_one = torchhgp.evaluate(torchhgp.load(PUBLISHED / "cnn_sinabs.nir"), result.assignment, "loihi1")
    assert result.step_time < at_rate_one.step_time / 5
    assert "An inference of 10 steps takes 15 on the chip" in str(result.program())
