"""From an `nn.Module` to a hypergraph: record a run, infer neurons and axes, and build the circuit."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import nn

from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.models.building import build_graph, check_choices, with_pooling_choice
from torchhgp.models.circuit import Circuit
from torchhgp.models.rates import given_rates
from torchhgp.models.tracing.arguments import check_axes, checked_model, checked_types
from torchhgp.models.tracing.build.builder import build_circuit
from torchhgp.models.tracing.build.diagnostics import circuit_warnings, silence_warnings
from torchhgp.models.tracing.build.measuring import SpikeStatistics
from torchhgp.models.tracing.infer.axes import NamedAxes, gather_evidence, infer_axes
from torchhgp.models.tracing.infer.neurons import infer_neurons
from torchhgp.models.tracing.record.examples import Example, count_examples, examples_of
from torchhgp.models.tracing.record.runner import ModelRunner
from torchhgp.models.tracing.record.sandbox import keeping_random_state
from torchhgp.models.tracing.record.tape import Tape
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
    model = checked_model(model)
    types = checked_types(neuron_types)
    check_choices(pooling=pooling, zeros=zeros)
    runner = ModelRunner(model, types, time_axis, keeps_zeros=zeros == "keep")
    named_axes = NamedAxes(time_axis, sequence_axis, batch_axis)
    with (
        refusing_overflow("The model"),
        torch_within_room(),
        keeping_random_state(example_inputs),
        torch.inference_mode(False),
        bar("measuring spikes", count_examples(example_inputs), progress, unit="batch") as batches,
    ):
        tapes = (_tape_of(example, runner, named_axes) for example in examples_of(model, example_inputs))

        # The first batch settles the axes, and gives the circuit.
        tape = next(tapes, None)
        if tape is None:
            raise InputError("example_inputs yields no batch. Give at least one.")
        evidence = gather_evidence(tape, named_axes)
        roles = infer_axes(evidence, named_axes)
        builder, spike_tensors = build_circuit(tape, evidence, roles)
        del evidence  # It refers to the tape, which must be freed when the next batch has run.

        # Mistakes in `rates`, and synapses that may be missing, are reported before the other batches run.
        given = _populations_with_given_rates(builder.circuit, rates, pooling)
        for message in circuit_warnings(model, tape, builder):
            warnings.warn(message, stacklevel=2)

        # Every batch counts towards the rates. One that takes a new path also adds to the circuit.
        statistics = SpikeStatistics(builder.circuit)
        if rates is None or isinstance(rates, Mapping):
            by_outline = {tape.outline(): spike_tensors}
            while tape is not None:
                outline = tape.outline()
                if outline not in by_outline:
                    by_outline[outline] = builder.add(tape, gather_evidence(tape, named_axes))
                statistics.add(tape, by_outline[outline])
                batches.update()
                tape = next(tapes, None)
        del tape, tapes

        graph = build_graph(builder.circuit, pooling, rates, external_inputs, statistics)
    for message in silence_warnings(builder, statistics, given):
        warnings.warn(message, stacklevel=2)
    return graph


def _populations_with_given_rates(circuit: Circuit, rates: Any, pooling: str) -> set[str]:
    """The names of the populations that `rates` covers. Raises if it does not fit the circuit."""
    if rates is None:
        return set()
    populations = with_pooling_choice(circuit, pooling).circuit.populations
    return set(given_rates(rates, populations))


def _tape_of(example: Example, runner: ModelRunner, named_axes: NamedAxes) -> Tape:
    """The tape of one batch, with all its neurons marked."""
    check_axes(tuple(example.inputs[0].shape), named_axes)
    tape = runner.record(example)
    infer_neurons(tape)
    return tape
