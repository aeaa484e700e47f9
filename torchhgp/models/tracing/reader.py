"""From an `nn.Module` to a hypergraph."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import torch
from torch import nn

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.building import as_asked, build_graph, check_choices
from torchhgp.models.circuit import Neurons
from torchhgp.models.rates import given_rates
from torchhgp.models.tracing.activity import Activity
from torchhgp.models.tracing.arguments import check_axes, checked_model, checked_types
from torchhgp.models.tracing.axes import Given, read_inputs
from torchhgp.models.tracing.counting import Count
from torchhgp.models.tracing.doubts import doubts
from torchhgp.models.tracing.evidence import Evidence
from torchhgp.models.tracing.examples import count_examples, examples_of
from torchhgp.models.tracing.members import modules_of
from torchhgp.models.tracing.running import Runner
from torchhgp.models.tracing.sandbox import keeping_random_state
from torchhgp.models.tracing.tape import Project, Tape
from torchhgp.models.tracing.wiring import Wiring
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.progress import bar
from torchhgp.runtime.threads import torch_within_room


def from_module(
    model: nn.Module,
    example_inputs: Any,
    *,
    rates: Any = None,
    external_inputs: bool = False,
    pooling: str = "fold",
    zeros: str = "cut",
    time_axis: int | None = None,
    sequence_axis: int | None = None,
    batch_axis: int | None = None,
    neuron_types: type | Iterable[type] | None = None,
    progress: bool | None = None,
) -> Hypergraph:
    """The hypergraph of a model: a node for each input and neuron, an edge for each axon.

    The model runs on `example_inputs` (a tensor, a tuple of arguments or a `DataLoader`) in eval mode, and
    is left as it was. Edge weights are the spikes a step in that run, except where `rates` gives them: one
    number, or a dict from population name to a number or a tensor. With `external_inputs` the inputs have
    size 0, and their edges no source.

    With `pooling="neurons"`, a pooling layer that weights follow is a population, and is not folded into
    those weights. With `zeros="keep"`, a weight of zero is a synapse too.

    `time_axis` calls a single-step model once for each slice along that axis. `sequence_axis` says that an
    axis is time for a model that takes it whole, where no neuron shows that. `batch_axis` is needed only
    where an error asks for it. `neuron_types` names module classes of your own that are neurons.
    """
    model, types = checked_model(model), checked_types(neuron_types)
    check_choices(pooling=pooling, zeros=zeros)
    axes, runner = (
        Given(time_axis, sequence_axis, batch_axis),
        Runner(model, types, time_axis, zeros == "keep"),
    )
    measures = rates is None or isinstance(rates, Mapping)
    counts: dict[Hashable, list[Count]] = {}
    wiring = None
    with (
        refusing_overflow("The model"),
        torch_within_room(),
        keeping_random_state(example_inputs),
        torch.inference_mode(False),
        bar("measuring spikes", count_examples(example_inputs), progress, unit="batch") as batches,
    ):
        for example in examples_of(model, example_inputs):
            check_axes(tuple(example.inputs[0].shape), **axes._asdict())
            signals = runner.record(example)
            tape, outline = signals.tape, _outline(signals.tape)
            if wiring is None:
                wiring, counts[outline] = _first_wiring(tape, axes)
                activity = Activity(wiring.circuit)
                layers = as_asked(wiring.circuit, "fold" if rates is None else pooling).circuit.populations
                given = given_rates(rates, layers)
                for doubt in doubts(modules_of(model), signals, wiring):
                    warnings.warn(doubt, stacklevel=2)
            elif outline not in counts:
                counts[outline] = wiring.add(tape, _evidence(tape, axes))
            if not measures:
                break
            activity.count(tape, counts[outline])
            batches.update()
        if wiring is None:
            raise InputError("example_inputs yields no batch. Give at least one.")
        del signals, tape
        graph = build_graph(wiring.circuit, pooling, rates, external_inputs, activity)
    activity.warn_if_silent([each for each in _heard(wiring) if each.name not in given])
    return graph


def _evidence(tape: Tape, axes: Given) -> list[Evidence]:
    views = [step.result for step in tape.inputs if step.result is not None]
    return [Evidence(tape, view, axes.time_in(view.shape, views[0].shape)) for view in views]


def _first_wiring(tape: Tape, axes: Given) -> tuple[Wiring, list[Count]]:
    evidence = _evidence(tape, axes)
    readings = read_inputs(evidence, axes)
    wiring = Wiring(readings)
    counts = wiring.add(tape, evidence)
    steps = next((each.steps for each in readings if each.steps), None)
    exact: frozenset[Hashable] = frozenset()
    while misjudged := wiring.matcher.misjudged_sites(steps) - exact:
        exact |= misjudged
        wiring = Wiring(readings, exact)
        counts = wiring.add(tape, evidence)
    if all(each.is_input for each in wiring.circuit.populations):
        raise UnsupportedModelError(
            "The model's inputs reach no neuron, activation or weights. If it has neurons of its own class, "
            "name that in neuron_types."
        )
    return wiring, counts


def _heard(wiring: Wiring) -> list[Neurons]:
    """The neurons whose rates matter: those that feed others, if any do."""
    populations = wiring.circuit.populations
    neurons = [each for each in populations if not each.is_input and each not in wiring.readouts]
    sending = wiring.circuit.upstream(drive for each in populations for drive in each.drives.values())
    return [each for each in neurons if each in sending] or neurons


def _outline(tape: Tape) -> Hashable:
    """Equal for batches that take the same path, which then need no replay."""
    return tuple(
        (step.place, step.result, *step.operands, step.projection.key if isinstance(step, Project) else None)
        for step in (*tape.inputs, *tape.steps)
    )
