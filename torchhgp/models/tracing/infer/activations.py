"""Find activation functions that are written out, such as `v * sigmoid(v)` or `maximum(v, 0.1 * v)`.

Such a function is one layer of neurons, however many operations it takes. The tape is rewritten so that a
`Fire` follows the last of them, and all before only pass the input current on.
"""

from collections import defaultdict
from collections.abc import Container, Hashable

from torchhgp.models.tracing.infer.dataflow import (
    POOLING,
    CandidateSite,
    Dataflow,
    Value,
    is_bare_elementwise,
)
from torchhgp.models.tracing.record.pruning import prune
from torchhgp.models.tracing.record.tape import (
    MAXIMA,
    Elementwise,
    Fire,
    NeuronCall,
    Operation,
    Tape,
    Use,
    views_read,
)


def infer_activations(tape: Tape) -> None:
    """Give each written-out activation one `Fire`. The thresholds on the tape must have theirs already."""
    if not any(map(_may_end_activation, tape.operations)):
        return
    replacements = _ActivationFinder(tape).replacements()
    if replacements:
        tape.operations = [each for op in tape.operations for each in replacements.get(op, [op])]
        prune(tape)


class _ActivationFinder:
    """Looks for the last operation of each written-out activation."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        fires = [op for op in tape.operations if isinstance(op, Fire)]
        sites: dict[Operation, CandidateSite] = {
            op: CandidateSite(op.site or op.call.site, is_threshold=False)
            for op in fires
            if op.call.is_activation and not op.call.is_threshold and op.sends_for is None
        }
        self._values = Dataflow(tape, sites).values
        self._membrane_roots = {
            source.root for op in fires if op.call.has_outer_membrane for source in self._values[op].sources
        }
        self._readers: dict[int, set[Operation]] = defaultdict(set)  # by buffer
        for op in tape.operations:
            for view in views_read(op):
                self._readers[view.buffer].add(op)
        # The sites of the activations that lie between each value and its root. Two on one line of code are
        # told apart by the length of the way to them, as in `relu(v) - relu(-v)`.
        self._sites: dict[Value, set[Hashable]] = defaultdict(set)
        for value in self._values.values():
            if value.follows_candidate:
                self._sites[value].update(*(self._sites[each] for each in value.sources))
            if value.result_of is not None:
                self._sites[value].add((value.result_of.site, len(value.result_of.path)))

    def replacements(self) -> dict[Operation, list[Operation]]:
        """The operations to put in place of those that belong to a written-out activation."""
        found: dict[Operation, list[Operation]] = {}
        for op, value in reversed(self._values.items()):
            if op in found or not _may_end_activation(op):
                continue
            assert isinstance(op, Elementwise)
            if self._combines_activation(op, value):
                found |= self._merged(op, value)
            elif self._is_maximum_between_weights(op, value) and not self._is_inner(op, found):
                call = NeuronCall((op.location.path, op.location.operator), None, is_activation=True)
                found[op] = [op, self._tape.split_off_fire(op, call)]
        return found

    def _combines_activation(self, op: Elementwise, value: Value) -> bool:
        """Whether `op` combines an activation with its own input, or with another activation of that input.

        Guess: a sum does so only if weights read it. Otherwise it is the next step's input or a running mean.
        """
        if not value.follows_candidate or len(value.sources) < 2:
            return False
        if op.is_nonlinear or op.location.operator in MAXIMA:
            return True
        first, *others = (self._sites[each] for each in value.sources)
        return op.use == Use.WEIGHTS and any(each != first for each in others)

    def _is_maximum_between_weights(self, op: Elementwise, value: Value) -> bool:
        """Whether `op` is a maximum of weighted sums that weights read, and bounds no membrane."""
        if op.location.operator not in MAXIMA or op.use != Use.WEIGHTS or value.root in self._membrane_roots:
            return False
        return bool(value.layers - {POOLING})

    def _is_inner(self, op: Elementwise, replaced: Container[Operation]) -> bool:
        """Whether only a larger maximum, or an activation that was found before, reads the result of `op`."""
        readers = self._readers[op.result.buffer]
        return all(each in replaced or each.location.operator in MAXIMA for each in readers)

    def _merged(self, last: Elementwise, value: Value) -> dict[Operation, list[Operation]]:
        """The replacements for the function that ends in `last`, or none if its inner values are used too."""
        inner: dict[Operation, Value] = {}
        waiting = list(value.sources)
        while waiting:
            source = waiting.pop()
            if source.op is not None and source.follows_candidate and source.op not in inner:
                inner[source.op] = source
                waiting += source.sources
        members = {last, *inner}
        if any(not self._readers[each.view.buffer] <= members for each in inner.values()):
            return {}

        replacements: dict[Operation, list[Operation]] = {}
        for op, each in inner.items():
            if isinstance(op, Elementwise):
                op.make_linear()
                replacements[op] = [op]
            else:
                replacements[op] = [Elementwise(op.location, [each.sources[0].view], each.view, [None])]
        candidates = [each.result_of for each in inner.values() if each.result_of]
        first = min(candidates, key=lambda each: each.number).op
        assert isinstance(first, Fire)
        fire = self._tape.split_off_fire(last, first.call)
        fire.site = first.site
        replacements[last] = [last, fire]
        return replacements


def _may_end_activation(op: Operation) -> bool:
    """Whether `op` is elementwise, belongs to no neurons yet, and had its output kept as possible spikes."""
    return is_bare_elementwise(op) and op.spikes is not None and op.sends_for is None
