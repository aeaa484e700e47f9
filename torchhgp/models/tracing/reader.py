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
from torchhgp.models.folding_cost import warn_if_linear_folding_is_costly
from torchhgp.models.rates import given_rates
from torchhgp.models.tracing.arguments import checked_model, checked_types
from torchhgp.models.tracing.batches import BatchReader
from torchhgp.models.tracing.build.diagnostics import silence_warnings
from torchhgp.models.tracing.build.measuring import SpikeStatistics
from torchhgp.models.tracing.infer.axes import NamedAxes
from torchhgp.models.tracing.record.examples import count_examples, examples_of
from torchhgp.models.tracing.record.runner import ModelRunner
from torchhgp.models.tracing.record.sandbox import keeping_random_state
from torchhgp.models.tracing.record.signals import RecordingOptions
from torchhgp.models.tracing.values.keeping import keep_values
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
    linear: str = "fold",
    zeros: str = "cut",
    time_axis: int | None = None,
    sequence_axis: int | None = None,
    batch_axis: int | None = None,
    neuron_types: type | Iterable[type] | None = None,
    progress: bool | None = None,
) -> Hypergraph:
    """The `Hypergraph` of a model: a node for each input and neuron, an edge for each axon.

    Args:
        model: an `nn.Module`. It runs in eval mode, and is left as it was.
        example_inputs: a tensor, a tuple or dict of arguments, or a `DataLoader` or other iterable of
            batches. Edge weights are the spikes a step in that run.
        rates: in place of those weights: one number, or a dict from population name to a number or a tensor.
        external_inputs: inputs come from off the chip. Their nodes have size 0 and their edges no source, but
            they count as inbound.
        pooling: "fold", or "neurons" to make a population of each pooling layer that weights follow.
        linear: "fold", or "neurons" to make a population of the values between two layers of weights.
        zeros: "cut", or "keep" to count a weight of zero as a synapse.
        time_axis: call a single-step model once for each slice along this axis.
        sequence_axis: this axis is time, and the model takes it whole. It is needed only where no neuron
            shows that.
        batch_axis: the batch axis, where an error asks for it.
        neuron_types: module classes of your own that are neurons.
        progress: as in `partition`.

    Raises:
        UnsupportedModelError: the synapses of an operation cannot be worked out exactly.
    """
    model = checked_model(model)
    types = checked_types(neuron_types)
    check_choices(pooling=pooling, linear=linear, zeros=zeros)
    options = RecordingOptions(
        types, time_axis, keeps_zeros=zeros == "keep", measures_sums=linear == "neurons"
    )
    named_axes = NamedAxes(time_axis, sequence_axis, batch_axis)
    reader = BatchReader(model, ModelRunner(model, options), named_axes, pooling, linear)
    with (
        refusing_overflow("The model"),
        torch_within_room(),
        keeping_random_state(example_inputs),
        torch.inference_mode(False),
        bar("measuring spikes", count_examples(example_inputs), progress, unit="batch") as batches,
    ):
        examples = examples_of(model, example_inputs)
        tape = next(map(reader.read_first, examples), None)
        if tape is None:
            raise InputError("example_inputs yields no batch. Give at least one.")
        circuit = reader.builder.circuit

        # Mistakes in `rates`, and synapses that may be missing, are reported before the other batches run.
        given = _populations_with_given_rates(circuit, rates, pooling)
        for message in reader.warnings:
            warnings.warn(message, stacklevel=2)

        chosen = with_pooling_choice(circuit, pooling)
        values = keep_values(tape, reader.spike_tensors(tape), reader.builder, chosen, options.keeps_zeros)
        del chosen

        statistics = SpikeStatistics(circuit)
        if rates is None or isinstance(rates, Mapping):
            while tape is not None:
                statistics.add(tape, reader.spike_tensors(tape))
                batches.update()
                tape = next(map(reader.read_next, examples), None)
        del tape, examples

        graph = build_graph(circuit, pooling, rates, external_inputs, values, statistics)
        if reader.linear_circuit is not None:
            warn_if_linear_folding_is_costly(
                graph, with_pooling_choice(reader.linear_circuit, pooling).circuit
            )
    for message in silence_warnings(reader.builder, statistics, given):
        warnings.warn(message, stacklevel=2)
    return graph


def _populations_with_given_rates(circuit: Circuit, rates: Any, pooling: str) -> set[str]:
    """The names of the populations that `rates` covers. Raises if it does not fit the circuit."""
    if rates is None:
        return set()
    populations = with_pooling_choice(circuit, pooling).circuit.populations
    return set(given_rates(rates, populations))
