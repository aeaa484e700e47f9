"""Operators that compare the neurons of a layer. Within a neuron class they couple those neurons."""

import torch
from torch import Tensor

from torchhgp.models.tracing.rules import Operation, refuse, rule
from torchhgp.models.tracing.signals import Signals
from torchhgp.models.tracing.tape import Reduce

SOFTMAX = "_softmax _log_softmax _safe_softmax"
RANKING = "argmax argmin topk sort kthvalue median"
READOUT = "it is no fixed set of synapses. It may only come last, between the network and its output."


@rule(f"{SOFTMAX} {RANKING} logsumexp var std count_nonzero linalg_vector_norm nll_loss_forward mse_loss")
def _comparison(signals: Signals, operation: Operation) -> None:
    axis = operation.arguments.get("dim")
    if signals.within is None or not isinstance(axis, int):
        refuse(signals, operation, READOUT, is_readout=True)
        return
    if operation.name in SOFTMAX.split():
        neurons = _fired(signals, operation["self"])
        signals.add(operation.result, (neurons, 1), (_across(signals, neurons, axis, is_readout=True), 1))
        return
    found = winner(signals, operation["self"], axis, operation.result.ndim)
    for result in operation.results:
        signals.add(result, (found, 1))


def winner(signals: Signals, voltages: Tensor, axis: int, rank: int) -> Tensor:
    """A signal with `rank` axes that depends on all the neurons along `axis`."""
    found = _across(signals, _fired(signals, voltages), axis)
    return found if rank == found.ndim else found.squeeze(axis)


def _fired(signals: Signals, voltages: Tensor) -> Tensor:
    neurons = torch.empty_like(voltages)
    signals.bend(neurons, voltages)
    return neurons


def _across(signals: Signals, source: Tensor, axis: int, is_readout: bool = False) -> Tensor:
    """A signal of length 1 along `axis` that depends on all of `source` along it."""
    axis %= source.ndim
    result = source.new_empty(*source.shape[:axis], 1, *source.shape[axis + 1 :])
    step = Reduce(
        signals.place, [signals.read(source)], signals.write(result), (axis,), is_readout=is_readout
    )
    signals.record(step)
    return result


def marks_winners(signals: Signals, operation: Operation) -> bool:
    """Follow `scatter(axis, winners, ...)` or `x[arange(batch), winners] = ...`, if that is what this is."""
    if signals.within is None or operation.name not in ("scatter", "index_put"):
        return False
    if operation.name == "scatter":
        axis, picks = operation["dim"], [operation["index"], operation.arguments.get("src")]
    else:
        rows, *rest = operation["indices"]
        is_each_row = rows is not None and rows.tolist() == list(range(len(operation.result)))
        if signals.carries(rows) or not is_each_row or len(rest) != 1 or operation.result.ndim != 2:
            return False
        axis, picks = 1, [each[..., None] for each in (*rest, operation["values"])]
    spread = [
        (_across(signals, each, axis), 1) for each in picks if each is not None and signals.carries(each)
    ]
    signals.add(operation.result, (operation["self"], 1), *spread)
    return True
