"""Weights whose outputs leave the model without meeting a neuron still need nodes to land on."""

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons
from torchhgp.models.tracing.matching import Matcher
from torchhgp.models.tracing.tape import Call, Output, Weights


def add_readouts(
    circuit: Circuit,
    matcher: Matcher,
    outputs: list[tuple[np.ndarray, tuple[int, ...]]],
    readouts: set[Neurons],
) -> None:
    """`outputs` holds the units and the shape of each output. `readouts` gains their populations."""
    neurons = [each for each in circuit.populations if each not in readouts]
    landed = circuit.weighted([drive for each in neurons for drive in each.drives.values()])
    for ids, shape in sorted(outputs, key=lambda output: int(output[0].max())):
        if pending := circuit.weighted([ids]) - landed:
            landed |= pending
            if len(shape) == 1:  # steps that were joined end to end
                ids = ids[np.sort(np.unique(ids, return_index=True)[1])]
                shape = ids.shape
            name = layer_name(circuit, ids) or "output"
            readout = matcher.match(Call(Output, name), shape, ids[:, None], set(), name.__str__)
            readout.drive(ids)
            readouts.add(readout)


def layer_name(circuit: Circuit, ids: np.ndarray) -> str | None:
    """The path of the last module with weights before `ids`."""
    last = max(circuit.weighted([ids]), key=lambda stage: stage.start, default=None)
    return last.weights.path if last is not None and isinstance(last.weights, Weights) else None
