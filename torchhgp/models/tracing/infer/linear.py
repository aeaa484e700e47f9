"""Give neurons to the values between two layers of weights, for `linear="neurons"`.

A `Fire` overwrites such a value where it is made, so all that read it later read those neurons. On a residual
stream, the next sum then has one synapse from each of them, and does not repeat the weights before.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from torchhgp.models.tracing.record.rules.elementwise import COPIES
from torchhgp.models.tracing.record.tape import (
    Elementwise,
    Fire,
    NeuronCall,
    Operation,
    Project,
    Rearrange,
    Tape,
    View,
    WeightsId,
    views_read,
)

COPYING_OPERATORS = {"copy", *COPIES.split()}


def with_linear_neurons(tape: Tape, time_filters: Container[WeightsId]) -> Tape:
    """A tape with a `Fire` for each value between two layers of weights, or `tape` itself if it has none.

    The weights in `time_filters` run along time alone, and so are no layer. `tape` is not changed.
    """
    chosen = _LinearValueFinder(tape, time_filters).chosen
    if not chosen:
        return tape
    operations = []
    for op in tape.operations:
        operations.append(op)
        if op in chosen:
            operations.append(_linear_fire(op, chosen[op]))
    return replace(tape, operations=operations)


def _linear_fire(op: Operation, weights: WeightsId) -> Fire:
    """Neurons that pass on the result of `op`. If they are a running sum, their own past is no synapse."""
    assert op.result is not None
    name = op.location.path if op.location.is_pooling_module else None
    call = NeuronCall(weights, name, is_activation=True, is_linear=True, has_outer_membrane=True)
    shape = op.result.shape
    spikes = np.broadcast_to(True, shape) if op.nonzero is None else op.nonzero
    return Fire(op.location, [], op.result, call, shape, op.result, spikes=spikes)


class _LinearValueFinder:
    """Finds the operations whose result lies between two layers of weights, in one pass over a tape."""

    def __init__(self, tape: Tape, time_filters: Container[WeightsId]) -> None:
        self.chosen: dict[Operation, WeightsId] = {}  # each with the first weights that feed it
        self._weights_before: dict[Operation, set[WeightsId]] = {}  # since the last neurons
        self._sources = _sources_of_operations(tape)
        self._reader_counts = Counter(each for sources in self._sources.values() for each in sources)
        self._ranks: dict[WeightsId, int] = {}  # in the order of first use
        for op, sources in self._sources.items():
            if isinstance(op, Project) and op.weights is not None and op.weights not in time_filters:
                self._ranks.setdefault(op.weights, len(self._ranks))
                for source in sources:
                    self._choose_before(source)
                self._weights_before[op] = {op.weights}
            elif isinstance(op, Fire):
                self._weights_before[op] = set()
            else:
                self._weights_before[op] = set().union(*(self._weights_before[each] for each in sources))

    def _choose_before(self, operand: Operation) -> None:
        """Choose where the values are made that a layer of weights takes from the result of `operand`."""
        waiting = [operand]
        while waiting:
            op = waiting.pop()
            weights = self._weights_before[op]
            if not weights:
                continue
            if _only_copies(op) or self._scales_shared_value(op):
                waiting += self._sources[op]
            else:
                self.chosen[op] = min(weights, key=self._ranks.__getitem__)
            self._weights_before[op] = set()

    def _scales_shared_value(self, op: Operation) -> bool:
        """Whether `op` only scales a value that others read too, such as a skip connection."""
        while isinstance(op, Elementwise) and len(self._sources[op]) == 1 and not op.is_nonlinear:
            (op,) = self._sources[op]
            if self._reader_counts[op] > 1:
                return True
        return False


def _only_copies(op: Operation) -> bool:
    """Whether `op` only moves or spreads values, so that neurons before it are as good and no more."""
    if isinstance(op, Project):
        return op.weights is None and not op.is_pooling
    is_copy = isinstance(op, Elementwise) and op.location.operator in COPYING_OPERATORS
    return isinstance(op, Rearrange) or is_copy


def _sources_of_operations(tape: Tape) -> dict[Operation, list[Operation]]:
    """For each operation, the earlier ones whose results it may read."""
    writers: dict[int, dict[View, Operation]] = defaultdict(dict)  # of each buffer, the latest for each view

    def writers_of(view: View) -> Iterator[Operation]:
        """The writer of just this view, if no other part of the buffer was written since. Otherwise all."""
        written = writers[view.buffer]
        if written and next(reversed(written)) == view:
            yield written[view]
        else:
            yield from written.values()

    sources = {}
    for op in tape.operations:
        sources[op] = list(dict.fromkeys(each for view in views_read(op) for each in writers_of(view)))
        if op.result is not None:
            writers[op.result.buffer].pop(op.result, None)
            writers[op.result.buffer][op.result] = op
    return sources
