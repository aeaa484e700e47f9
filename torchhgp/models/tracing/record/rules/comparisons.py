"""The operators that compare the neurons of a layer, as winner-take-all does.

Within a declared neuron class they couple those neurons. Elsewhere they may only come last.
"""

import torch
from torch import Tensor

from torchhgp.models.tracing.record.rules.table import OperatorCall, refuse, rule
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tape import Reduce
from torchhgp.models.tracing.record.tensors import tensors_in

SOFTMAXES = "_softmax _log_softmax _safe_softmax"
RANKINGS = "argmax argmin topk sort kthvalue median"
STATISTICS = "logsumexp var std count_nonzero linalg_vector_norm nll_loss_forward mse_loss"
ONLY_LAST = "it is no fixed set of synapses. It may only come last, between the network and its output."


@rule(f"{SOFTMAXES} {RANKINGS} {STATISTICS}")
def _comparison(signals: Signals, call: OperatorCall) -> None:
    """Each element of the result depends on all the neurons along the axis that is compared."""
    axis = call.arguments.get("dim")
    if signals.within is None or not isinstance(axis, int):
        refuse(signals, call, ONLY_LAST, is_readout=True)
    elif call.name in SOFTMAXES.split():
        neurons = _neurons_of(signals, call["self"])
        denominator = _reduced(signals, neurons, axis, is_softmax=True)
        signals.record_sum(call.result, (neurons, 1), (denominator, 1))
    else:
        winner = record_winner(signals, call["self"], axis, call.result.ndim)
        for result in call.results:
            signals.record_copy(result, winner)


def record_winner(signals: Signals, voltages: Tensor, axis: int, rank: int) -> Tensor:
    """A new signal with `rank` axes that depends on all the neurons along `axis` of `voltages`."""
    winner = _reduced(signals, _neurons_of(signals, voltages), axis)
    return winner if rank == winner.ndim else winner.squeeze(axis)


def try_marking_winners(signals: Signals, call: OperatorCall) -> bool:
    """Record `x.scatter(axis, winners, ...)` or `x[arange(batch), winners] = ...`. False for other calls.

    Any element along the axis may be the one that is written, so each depends on all the winners.
    """
    if signals.within is None:
        return False
    if call.name == "scatter":
        axis = call["dim"]
        sources = [call["index"], call.arguments.get("src")]
    elif call.name == "index_put":
        rows, *columns = call["indices"]
        is_each_row = rows is not None and rows.tolist() == list(range(len(call.result)))
        if signals.is_signal(rows) or not is_each_row or len(columns) != 1 or call.result.ndim != 2:
            return False
        axis = 1
        sources = [columns[0][..., None], call["values"][..., None]]
    else:
        return False
    signal_sources = filter(signals.is_signal, tensors_in(sources))
    terms = [(_reduced(signals, each, axis), 1) for each in signal_sources]
    signals.record_sum(call.result, (call["self"], 1), *terms)
    return True


def _neurons_of(signals: Signals, voltages: Tensor) -> Tensor:
    """A new signal that stands for the neurons that have these voltages."""
    neurons = torch.empty_like(voltages)
    signals.record_nonlinearity(neurons, voltages)
    return neurons


def _reduced(signals: Signals, source: Tensor, axis: int, is_softmax: bool = False) -> Tensor:
    """A new signal of length 1 along `axis` that depends on all of `source` along it."""
    axis %= source.ndim
    result = source.new_empty(*source.shape[:axis], 1, *source.shape[axis + 1 :])
    operand = signals.read(source)
    signals.record(Reduce(signals.location, [operand], signals.write(result), (axis,), is_softmax=is_softmax))
    return result
