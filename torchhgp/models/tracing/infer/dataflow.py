"""Follow the values on a tape, to find the membranes of neurons that are written out in `forward`.

A *candidate* is one call of a threshold or an activation, which may turn out to be a layer of neurons firing.
Its *membrane* is the value that sums its input current and its own past. The *root* of a value is the
earliest value that it is computed from alone, element by element. So a membrane, its spikes, their surrogate
gradient and the reset membrane all have one root, and the next step's membrane starts a new one.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from torchhgp.models.tracing.record.tape import (
    THRESHOLDS,
    Elementwise,
    Fire,
    Operation,
    Project,
    Tape,
    View,
    views_read,
)

POOLING = "pooling"  # stands in `Value.layers` for any projection that has no weights
SURROGATE_DEPTH = 3  # nested sums to open. The usual surrogate, `hard - soft + soft`, has two
SIGNS = {"add": 1, "sub": -1}


class CandidateSite(NamedTuple):
    """The site of an operation that may be a layer of neurons firing."""

    key: Hashable  # equal for all calls of one module, or of one function in the code
    is_threshold: bool  # False for an activation


@dataclass(eq=False)
class Value:
    """What a view held at one time."""

    view: View
    op: Operation | None = None  # None for an input, or for a view that was not written as such
    sources: list["Value"] = field(default_factory=list)
    layers: frozenset[Hashable] = frozenset()  # the weights and the pooling since the last neurons
    earlier_root: "Value | None" = None  # None if the value is its own root
    follows_candidate: bool = False  # whether a candidate lies between its root and it
    is_spikes: bool = False  # whether it depends on its root only through a threshold
    holds_membrane: bool = False  # whether it is a candidate's membrane, or one goes into it before any layer
    result_of: "FiringCandidate | None" = None
    membrane_of: list["FiringCandidate"] = field(default_factory=list)
    threshold_sites: set[Hashable] = field(default_factory=set)  # of the candidates that have it as root

    @property
    def root(self) -> "Value":
        return self.earlier_root or self


@dataclass(eq=False)
class FiringCandidate:
    """One call of a threshold or an activation, with the membrane behind it."""

    number: int  # in the order of the tape
    op: Operation
    site: Hashable
    is_threshold: bool
    result: Value
    path: list[Value]  # from its operand back to its membrane or, in a first step, to its input current
    # For each site, the latest candidate whose membrane goes into this one's, and whose spikes do.
    earlier_membranes: dict[Hashable, "FiringCandidate"] = field(default_factory=dict)
    earlier_spikes: dict[Hashable, "FiringCandidate"] = field(default_factory=dict)
    has_neurons_before: bool = False  # whether any neurons feed it, through layers too

    @property
    def membrane(self) -> Value:
        return self.path[-1]

    @property
    def has_summed_membrane(self) -> bool:
        """Whether `membrane` adds up several currents, so that it is more than a first step's input."""
        return len(_currents(self.membrane)) > 1

    @property
    def is_function(self) -> bool:
        """Whether it is a threshold function. Activations and modules were recorded as a `Fire`."""
        return isinstance(self.op, Elementwise)

    @property
    def is_rounding(self) -> bool:
        return self.is_function and self.op.location.operator not in THRESHOLDS


class _Ancestry(NamedTuple):
    """For each site, the latest candidate whose membrane or spikes reach a value through no layer."""

    membranes: dict[Hashable, FiringCandidate]
    spikes: dict[Hashable, FiringCandidate]
    has_neurons: bool  # whether any neurons lie before the value, through layers too

    def joined(self, other: "_Ancestry") -> "_Ancestry":
        return _Ancestry(
            _latest_by_site(self.membranes, other.membranes),
            _latest_by_site(self.spikes, other.spikes),
            self.has_neurons or other.has_neurons,
        )


_NO_ANCESTRY = _Ancestry({}, {}, False)


class Dataflow:
    """The value that each operation of a tape writes, and the candidates among the operations in `sites`."""

    def __init__(self, tape: Tape, sites: dict[Operation, CandidateSite]) -> None:
        self.candidates: list[FiringCandidate] = []
        self.values: dict[Operation, Value] = {}
        self._contents: dict[int, dict[View, Value]] = defaultdict(dict)  # of each buffer
        self._layers: dict[int, frozenset[Hashable]] = defaultdict(frozenset)  # of all values in each buffer
        for op in tape.operations:
            if op.result is not None:
                self._write(op, op.result, sites.get(op))
        self._link_candidates()

    def _read(self, view: View) -> Value:
        contents = self._contents[view.buffer]
        if view not in contents:
            contents[view] = Value(view, layers=self._layers[view.buffer])
        return contents[view]

    def _write(self, op: Operation, view: View, site: CandidateSite | None) -> None:
        """Make the value that `op` writes to `view`. It is a candidate's result, or it may share a root."""
        views = [op.drive] if site and isinstance(op, Fire) and op.drive else views_read(op)
        sources = list(map(self._read, views))
        value = Value(view, op, sources)
        self.values[op] = value
        if isinstance(op, Project):
            value.layers = sources[0].layers | {op.weights or POOLING}
        elif not isinstance(op, Fire):
            value.layers = frozenset().union(*(each.layers for each in sources))

        if site and not all(_is_function_of_spikes(each, site) for each in sources):
            self._add_candidate(value, op, site)
        elif (site or is_bare_elementwise(op)) and len({each.root for each in sources}) == 1:
            value.earlier_root = sources[0].root
            value.follows_candidate = any(each.follows_candidate for each in sources)
            value.is_spikes = all(each.is_spikes for each in sources)
            if value.follows_candidate and not value.is_spikes:
                value.is_spikes = not _terms_beside_spikes(value, SURROGATE_DEPTH)
            if value.is_spikes:
                value.layers = frozenset()
        if is_bare_elementwise(op) and not value.is_spikes and value.result_of is None:
            value.holds_membrane = any(each.holds_membrane for each in sources)

        contents = self._contents[view.buffer]
        other = next(iter(contents), view)
        if (other.shape, other.strides) != (view.shape, view.strides):
            contents.clear()  # Slices of another form may overlap with this one.
        contents[view] = value
        self._layers[view.buffer] |= value.layers

    def _add_candidate(self, value: Value, op: Operation, site: CandidateSite) -> None:
        """Add the candidate whose result is `value`, and find its membrane.

        Guess: the operand behind the most layers is the voltage, and any other is the threshold's level.
        Going back from the voltage, the membrane is the first value that sums several currents, or has none.
        """
        voltage = max(value.sources, key=lambda each: len(each.layers))
        if voltage.follows_candidate and site.is_threshold:
            _start_new_root(voltage)
        value.earlier_root = voltage.root
        value.follows_candidate = True
        value.is_spikes = site.is_threshold
        value.layers = frozenset()
        if site.is_threshold:
            value.root.threshold_sites.add(site.key)

        path = [voltage]
        currents = _currents(voltage)
        while len(currents) == 1 and currents[0].view.shape == voltage.view.shape:
            path.append(currents[0])
            currents = _currents(currents[0])
        for each in path:
            each.holds_membrane |= site.is_threshold and not each.is_spikes
        candidate = FiringCandidate(len(self.candidates), op, site.key, site.is_threshold, value, path)
        value.result_of = candidate
        candidate.membrane.membrane_of.append(candidate)
        self.candidates.append(candidate)

    def _link_candidates(self) -> None:
        """Give each candidate the earlier ones that reach it, in one pass over the values."""
        by_buffer: dict[int, _Ancestry] = defaultdict(lambda: _NO_ANCESTRY)
        by_value: dict[Value, _Ancestry] = {}

        def passed_on(value: Value) -> _Ancestry:
            """The ancestry that a reader of `value` inherits. A membrane hides the membranes before it."""
            ancestry = by_value.setdefault(value, by_buffer[value.view.buffer])
            if value.membrane_of:
                return ancestry._replace(membranes={each.site: each for each in value.membrane_of})
            return ancestry

        for op, value in self.values.items():
            ancestry = _NO_ANCESTRY
            for source in value.sources:
                ancestry = ancestry.joined(passed_on(source))
            has_neurons = ancestry.has_neurons or isinstance(op, Fire)
            candidate = value.result_of
            if candidate is not None:
                candidate.earlier_membranes = by_value.get(candidate.membrane, _NO_ANCESTRY).membranes
                candidate.earlier_spikes = ancestry.spikes
                candidate.has_neurons_before = ancestry.has_neurons
                follows_weights = bool(candidate.path[0].layers - {POOLING})
                # A membrane passes through an activation, as in `v = relu(v)`, but not through a threshold.
                membranes = {} if candidate.is_threshold else ancestry.membranes
                ancestry = _Ancestry(membranes, {candidate.site: candidate}, has_neurons or follows_weights)
            elif value.is_spikes:
                ancestry = ancestry._replace(membranes={})
            elif isinstance(op, Fire | Project):
                ancestry = _Ancestry({}, {}, has_neurons)
            by_value[value] = ancestry
            by_buffer[value.view.buffer] = by_buffer[value.view.buffer].joined(ancestry)


def is_bare_elementwise(op: Operation | None) -> bool:
    """Whether `op` works element by element, outside any declared neuron class."""
    return isinstance(op, Elementwise) and op.within is None


def _latest_by_site(
    first: dict[Hashable, FiringCandidate], second: dict[Hashable, FiringCandidate]
) -> dict[Hashable, FiringCandidate]:
    if not first or not second:
        return first or second
    latest = dict(first)
    for site, candidate in second.items():
        if site not in latest or candidate.number > latest[site].number:
            latest[site] = candidate
    return latest


def _currents(value: Value) -> list[Value]:
    """The sources of an elementwise `value` that come from layers or membranes, or else are not spikes."""
    if not is_bare_elementwise(value.op) or value.result_of:
        return []
    if any(each.layers for each in value.sources):
        return [each for each in value.sources if each.layers or each.holds_membrane]
    return [each for each in value.sources if not each.is_spikes]


def _terms_beside_spikes(value: Value, depth: int) -> dict[Value, int]:
    """What a sum holds other than spikes, each with its signed count.

    Guess: a sum in which all such terms cancel is spikes with a straight-through surrogate.
    """
    if value.is_spikes:
        return {}
    if depth == 0 or value.op is None or value.op.location.operator not in SIGNS or len(value.sources) != 2:
        return {value: 1}
    sign = SIGNS[value.op.location.operator]
    first, second = (_terms_beside_spikes(each, depth - 1) for each in value.sources)
    total = {each: first.get(each, 0) + sign * second.get(each, 0) for each in first | second}
    return {each: count for each, count in total.items() if count}


def _is_function_of_spikes(operand: Value, site: CandidateSite) -> bool:
    """Whether a threshold or an activation on `operand` is only a function of neurons that have just fired.

    Guess: it is if the operand is spikes, or follows another site's threshold on the same root. A threshold
    that comes again at the same site is the next step's.
    """
    sites = operand.root.threshold_sites
    return operand.is_spikes or (operand.follows_candidate and bool(sites) and site.key not in sites)


def _start_new_root(voltage: Value) -> None:
    """Make the latest sum before `voltage` a root.

    If a model computes its input current only once, all its steps would otherwise have that current as root.
    """
    chain = [voltage]
    while len(chain[-1].sources) == 1 and is_bare_elementwise(chain[-1].op) and not chain[-1].result_of:
        chain.append(chain[-1].sources[0])
    root = chain[-1]
    if len(root.sources) > 1:
        for each in chain:
            each.earlier_root = None if each is root else root
            each.follows_candidate = False
