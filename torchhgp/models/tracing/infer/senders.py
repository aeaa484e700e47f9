"""Find what each layer of neurons sends to others: its spikes, a function of them, or its voltage."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from torchhgp.models.tracing.record.tape import (
    THRESHOLDS,
    Fire,
    NeuronCall,
    Operation,
    Project,
    Tape,
    Use,
    View,
)

WEIGHTS = object()  # stands among the sites that a value reaches for any weights


def mark_senders(tape: Tape) -> None:
    """Leave what each call sends as the `spikes` of one `Fire`, and mark the calls that send a voltage."""
    _fire_exposed_state(tape)
    if not any(op.sends_for for op in tape.operations):
        return
    sent = _operations_sent(tape)
    usually_sent = {(op.sends_for.site, op.location) for op in sent if op.sends_for}
    sendable: dict[NeuronCall, list[Operation]] = defaultdict(list)
    fires: dict[NeuronCall, list[Fire]] = defaultdict(list)
    for op in tape.operations:
        if op.sends_for:
            sendable[op.sends_for].append(op)
        if isinstance(op, Fire):
            fires[op.call].append(op)

    sending_operators: dict[Hashable, set[str]] = defaultdict(set)  # of each site's thresholds
    for sender in {op.sends_for for op in sent if op.sends_for}:
        sending_operators[sender.site].update(each.location.operator for each in fires.get(sender, ()))

    for call, own_fires in fires.items():
        senders = [op for op in sendable[call] if op in sent]
        call.sends_voltage = any(op.spikes is None for op in senders)
        if not senders:
            # Guess: a call that nothing reads, as in a last step, sends what its site's other calls do.
            senders = [op for op in sendable[call] if (call.site, op.location) in usually_sent][-1:]
        operators = sending_operators[call.site]
        if operators and not senders and operators.isdisjoint(each.location.operator for each in own_fires):
            # Guess: this comparison only resets the membrane, and another gives the spikes of the same step.
            for each in own_fires:
                each.spikes = None
        _keep_one_count(own_fires, senders)


def _operations_sent(tape: Tape) -> set[Operation]:
    """The operations with `sends_for` whose result reaches weights, or neurons of another site."""
    sent = set()
    targets: dict[int, set[Hashable]] = defaultdict(set)  # the sites that each buffer reaches
    for op in reversed(tape.operations):
        reached = targets[op.result.buffer] if op.result else set()
        if op.sends_for and reached - {op.sends_for.site}:
            sent.add(op)
        views = op.operands
        if isinstance(op, Fire):
            reached = {op.call.site}
            if op.drive is not None:
                views = [*views, op.drive]
        elif isinstance(op, Project) and op.weights is not None:
            reached = {WEIGHTS}
        elif op.sends_for:
            continue  # What it is computed from is not sent as well.
        for view in views:
            targets[view.buffer] |= reached
    return sent


def _keep_one_count(fires: list[Fire], senders: list[Operation]) -> None:
    """Leave spikes on only one of a call's `fires`: those that `senders` send together, or else its own."""
    counted = [each for each in fires if each.spikes is not None]
    if not counted:
        return
    own = counted[0].spikes
    assert own is not None
    sent = [each.spikes for each in senders if each.spikes is not None and each.spikes.shape == own.shape]
    for each in counted:
        each.spikes = None
    if len(sent) > 1 and all(
        isinstance(each, Fire) and each.location.operator in THRESHOLDS for each in senders
    ):
        # Guess: thresholds whose spikes leave apart are levels of one neuron, and each adds a spike.
        counted[0].spikes = np.add.reduce(sent, dtype=np.float32)
    else:
        counted[0].spikes = np.maximum.reduce(sent) if sent else own


def _fire_exposed_state(tape: Tape) -> None:
    """Insert a `Fire` where code outside a declared class reads a value that the class computed.

    Guess: such a value, as in `cell.voltage`, is the neurons' voltage if it has the shape of their spikes.
    """
    class_spikes = {op.call: op for op in tape.operations if isinstance(op, Fire) and op.is_class_spikes}
    if not class_spikes:
        return
    computed_in: dict[int, NeuronCall] = {}  # by buffer
    operations: list[Operation] = []
    for op in tape.operations:
        is_outside = op.within is None and not (isinstance(op, Fire) and op.call in class_spikes)
        if is_outside:
            for view in _exposed_views(op, computed_in):
                fire = class_spikes[computed_in.pop(view.buffer)]
                if view.shape == fire.shape:
                    call = fire.call
                    operations.append(Fire(fire.location, [view], view, call, view.shape, sends_for=call))
        operations.append(op)
        if op.result is not None:
            if op.within is not None and op.within in class_spikes:
                computed_in[op.result.buffer] = op.within
            else:
                computed_in.pop(op.result.buffer, None)
    tape.operations = operations


def _exposed_views(op: Operation, computed_in: dict[int, NeuronCall]) -> list[View]:
    """One view of each buffer from inside a class that `op` takes towards weights or neurons."""
    if not isinstance(op, Fire | Project) and op.use < Use.NEURON:
        return []
    views = [op.drive] if isinstance(op, Fire) and op.drive else op.operands
    return list({view.buffer: view for view in views if view.buffer in computed_in}.values())
