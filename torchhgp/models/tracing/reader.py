"""From an `nn.Module` to a hypergraph."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import torch
from torch import nn

from torchhgp.errors import Error, InputError, UnsupportedModelError
from torchhgp.hypergraph import Hypergraph
from torchhgp.models.building import as_asked, build_graph, check_choices
from torchhgp.models.rates import given_rates
from torchhgp.models.tracing.activity import Activity, Owners
from torchhgp.models.tracing.arguments import check_axes, checked_model, checked_types
from torchhgp.models.tracing.axes import Evidence, Reading, read_axes
from torchhgp.models.tracing.doubts import doubts
from torchhgp.models.tracing.examples import Example, count_examples, examples_of
from torchhgp.models.tracing.pruning import prune
from torchhgp.models.tracing.recorder import Recorder
from torchhgp.models.tracing.sandbox import keeping_random_state, sandbox
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.stepping import has_steps, run
from torchhgp.models.tracing.tape import Project, Tape
from torchhgp.models.tracing.wiring import Wiring
from torchhgp.runtime.memory import refusing_overflow
from torchhgp.runtime.progress import bar


def from_module(
    model: nn.Module,
    example_inputs: Any,
    *,
    rates: Any = None,
    external_inputs: bool = False,
    pooling: str = "fold",
    zeros: str = "cut",
    time_axis: int | None = None,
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

    `time_axis` calls a single-step model once for each slice along that axis. `batch_axis` is needed only
    where an error asks for it. `neuron_types` names module classes of your own that are neurons.
    """
    model, types = checked_model(model), checked_types(neuron_types)
    check_choices(pooling=pooling, zeros=zeros)
    measures = rates is None or isinstance(rates, Mapping)
    owners: dict[Hashable, Owners] = {}
    wiring = None
    with (
        refusing_overflow("The model"),
        keeping_random_state(example_inputs),
        torch.inference_mode(False),
        bar("measuring spikes", count_examples(example_inputs), progress, unit="batch") as batches,
    ):
        for example in examples_of(model, example_inputs):
            check_axes(tuple(example.inputs[0].shape), time_axis, batch_axis)
            signals = _record(model, example, types, time_axis, zeros == "keep")
            tape, outline = signals.tape, _outline(signals.tape)
            if wiring is None:
                wiring, owners[outline] = _first_wiring(tape, time_axis, batch_axis)
                activity = Activity(wiring.circuit)
                given = given_rates(rates, as_asked(wiring.circuit, pooling).circuit.populations)
                for doubt in doubts(model, signals, wiring):
                    warnings.warn(doubt, stacklevel=2)
            elif outline not in owners:
                owners[outline] = wiring.add(tape, _evidence(tape))
            if not measures:
                break
            activity.count(tape, owners[outline])
            batches.update()
        if wiring is None:
            raise InputError("example_inputs yields no batch. Give at least one.")
        del signals, tape

        populations = wiring.circuit.populations
        graph = build_graph(wiring.circuit, pooling, rates, external_inputs, activity.rates)
    neurons = [each for each in populations if not each.is_input and each not in wiring.readouts]
    sending = wiring.circuit.upstream(drive for each in populations for drive in each.drives.values())
    heard = [each for each in neurons if each in sending] or neurons
    activity.warn_if_silent([each for each in heard if each.name not in given])
    return graph


def _record(
    model: nn.Module, example: Example, types: tuple[type, ...], time_axis: int | None, keeps_zeros: bool
) -> Signals:
    with torch.no_grad(), sandbox(model):
        recorder = Recorder(model, types, keeps_zeros)
        try:
            recorder.record(example.inputs, lambda: run(model, example, time_axis))
        except (Error, MemoryError):
            raise
        except Exception as error:
            shapes = ", ".join(str(tuple(each.shape)) for each in example.inputs)
            raise InputError(
                f"The model failed on inputs of the shape {shapes} ({type(error).__name__}: {error}). Check "
                "that model(example_inputs) runs. If the model takes one step a call, pass time_axis."
            ) from error
    tape = recorder.signals.tape
    prune(tape)
    tape.inputs = [each for each in tape.inputs if each.use] or tape.inputs
    return recorder.signals


def _evidence(tape: Tape) -> list[Evidence]:
    return [Evidence(tape, step.result) for step in tape.inputs if step.result is not None]


def _first_wiring(tape: Tape, time_axis: int | None, batch_axis: int | None) -> tuple[Wiring, Owners]:
    evidence = _evidence(tape)
    readings = _readings(evidence, time_axis, batch_axis)
    wiring = Wiring(readings)
    owners = wiring.add(tape, evidence)
    steps = next((each.steps for each in readings if each.steps), None)
    exact: frozenset[Hashable] = frozenset()
    while misjudged := wiring.matcher.misjudged_sites(steps) - exact:
        exact |= misjudged
        wiring = Wiring(readings, exact)
        owners = wiring.add(tape, evidence)
    if all(each.is_input for each in wiring.circuit.populations):
        raise UnsupportedModelError(
            "The model's inputs reach no neuron, activation or weights. If it has neurons of its own class, "
            "name that in neuron_types."
        )
    return wiring, owners


def _readings(evidence: list[Evidence], time_axis: int | None, batch_axis: int | None) -> list[Reading]:
    readings = []
    for each in evidence:
        shape, rank = each.shape, len(each.shape)
        is_stepped = time_axis is not None and has_steps(shape, evidence[0].shape, time_axis)
        time = time_axis % rank if is_stepped and time_axis is not None else None
        batch = batch_axis % rank if batch_axis is not None and -rank <= batch_axis < rank else None
        if each is evidence[0] and batch in each.mixed | each.time:
            raise InputError(
                f"batch_axis is {batch_axis}, but the model treats that axis of the input of shape {shape} "
                f"as {'time' if batch in each.time else 'neurons'}. Leave batch_axis out, or correct it."
            )
        readings.append(read_axes(each, time, batch))
    return readings


def _outline(tape: Tape) -> Hashable:
    """Equal for batches that take the same path, which then need no replay."""
    return tuple(
        (step.place, step.result, *step.operands, step.projection.key if isinstance(step, Project) else None)
        for step in (*tape.inputs, *tape.steps)
    )
