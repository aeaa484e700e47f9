"""What a tape shows of neurons whose membrane is in plain sight, outside any neuron module.

A *trigger* is a threshold or an activation. Its *family* is all that is computed, element by element, from
the same value: surrogates, second thresholds, the reset. Its *membrane* is the sum of its input and its past.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from torchhgp.models.tracing.tape import Add, Fire, Project, Step, Tape, View, reads


@dataclass(eq=False)
class Value:
    """What a view held at one time."""

    view: View
    step: Step | None = None
    sources: list["Value"] = field(default_factory=list)
    layers: frozenset[Hashable] = frozenset()  # the weights and the pooling since the last neurons
    head: "Value | None" = None  # of its family; None if it is the head
    fired: bool = False  # whether it depends on a trigger of its family
    is_spikes: bool = False  # whether it depends on its head only through a threshold
    trigger: "Trigger | None" = None  # the one that it is the result of
    thresholds: set[Hashable] = field(default_factory=set)  # the sites of those in the family that it heads
    membrane_of: list["Trigger"] = field(default_factory=list)

    @property
    def family(self) -> "Value":
        return self.head or self


@dataclass(eq=False)
class Trigger:
    step: Step
    site: Hashable
    is_threshold: bool
    result: Value
    path: list[Value]  # from what it reads back to its membrane, or, in a first step, to its input
    membranes: dict[Hashable, "Trigger"] = field(default_factory=dict)  # the latest of each site that it sums
    spikes: dict[Hashable, "Trigger"] = field(default_factory=dict)  # the same for their spikes
    has_neurons_before: bool = False

    @property
    def is_sum(self) -> bool:
        """Whether its path ends in a membrane for certain."""
        return len(_fed(self.path[-1])) > 1


class Flow(NamedTuple):
    """What reaches a buffer, element by element."""

    membranes: dict[Hashable, Trigger]
    spikes: dict[Hashable, Trigger]
    has_neurons: bool


NOTHING = Flow({}, {}, False)
POOLED = "pooled"  # in `Value.layers`


class Survey:
    def __init__(self, tape: Tape, sites: dict[Step, tuple[Hashable, bool]]) -> None:
        """`sites` holds each possible trigger's site, and whether it is a threshold."""
        self.triggers: list[Trigger] = []
        self.values: dict[Step, Value] = {}
        self._current: dict[int, dict[View, Value]] = defaultdict(dict)
        self._layers: dict[int, frozenset[Hashable]] = defaultdict(frozenset)
        for step in tape.steps:
            if step.result is not None:
                self._write(step, step.result, sites.get(step))
        self._follow_flows()

    def _read(self, view: View) -> Value:
        known = self._current[view.buffer]
        return known.get(view) or known.setdefault(view, Value(view, layers=self._layers[view.buffer]))

    def _write(self, step: Step, view: View, site: tuple[Hashable, bool] | None) -> None:
        views = [step.drive] if site and isinstance(step, Fire) and step.drive else reads(step)
        value = self.values[step] = Value(view, step, list(map(self._read, views)))
        if isinstance(step, Project):
            value.layers = value.sources[0].layers | {step.weights or POOLED}
        elif not isinstance(step, Fire):
            value.layers = frozenset().union(*(each.layers for each in value.sources))
        if site and value.sources and not all(_follows_spikes(each, site[0]) for each in value.sources):
            self._trigger(value, step, *site)
        elif (site or is_plain(step)) and len({each.family for each in value.sources}) == 1:
            value.head, value.fired = value.sources[0].family, any(each.fired for each in value.sources)
            value.is_spikes = all(each.is_spikes for each in value.sources) or (
                value.fired and not _terms(value)
            )
            value.layers = frozenset() if value.is_spikes else value.layers
        known = self._current[view.buffer]
        if known and next(iter(known))[1:3] != view[1:3]:  # only equal slices are sure not to overlap
            known.clear()
        known[view] = value
        self._layers[view.buffer] |= value.layers

    def _trigger(self, value: Value, step: Step, site: Hashable, is_threshold: bool) -> None:
        operand = max(value.sources, key=lambda each: len(each.layers))
        if operand.fired and is_threshold:
            _start_family(operand)
        value.head, value.fired, value.is_spikes, value.layers = (
            operand.family,
            True,
            is_threshold,
            frozenset(),
        )
        value.family.thresholds |= {site} if is_threshold else set()
        path = [operand]
        while len(before := _fed(path[-1])) == 1 and before[0].view.shape == operand.view.shape:
            path += before
        value.trigger = Trigger(step, site, is_threshold, value, path)
        path[-1].membrane_of.append(value.trigger)
        self.triggers.append(value.trigger)

    def _follow_flows(self) -> None:
        order = {trigger: at for at, trigger in enumerate(self.triggers)}

        def latest(
            first: dict[Hashable, Trigger], second: dict[Hashable, Trigger]
        ) -> dict[Hashable, Trigger]:
            if not first or not second:
                return first or second
            return first | {
                site: max(each, first.get(site, each), key=order.__getitem__) for site, each in second.items()
            }

        def joined(first: Flow, second: Flow) -> Flow:
            return Flow(latest(first[0], second[0]), latest(first[1], second[1]), first[2] or second[2])

        flows: dict[int, Flow] = defaultdict(lambda: NOTHING)
        arriving: dict[Value, Flow] = {}

        def leaving(value: Value) -> Flow:
            flow = arriving.setdefault(value, flows[value.view.buffer])
            if not value.membrane_of:
                return flow
            return flow._replace(membranes={each.site: each for each in value.membrane_of})

        for step, value in self.values.items():
            flow = NOTHING
            for source in value.sources:
                flow = joined(flow, leaving(source))
            if trigger := value.trigger:
                trigger.membranes = arriving.get(trigger.path[-1], NOTHING).membranes
                trigger.spikes, trigger.has_neurons_before = flow.spikes, flow.has_neurons
                is_layer = (
                    flow.has_neurons or isinstance(step, Fire) or bool(trigger.path[0].layers - {POOLED})
                )
                flow = Flow({} if trigger.is_threshold else flow.membranes, {trigger.site: trigger}, is_layer)
            elif value.is_spikes:
                flow = flow._replace(membranes={})
            elif isinstance(step, Fire | Project):
                flow = NOTHING._replace(has_neurons=flow.has_neurons or isinstance(step, Fire))
            arriving[value] = flow
            flows[value.view.buffer] = joined(flows[value.view.buffer], flow)


def is_plain(step: Step | None) -> bool:
    """Whether it works element by element, outside any neuron class."""
    return isinstance(step, Add) and step.within is None


def _fed(value: Value) -> list[Value]:
    """The terms of `value` that hold input currents, and not only spikes."""
    if not is_plain(value.step) or value.trigger:
        return []
    fed = [each for each in value.sources if each.layers]
    return fed or [each for each in value.sources if not each.is_spikes]


def _terms(value: Value, depth: int = 3) -> dict[Value, int]:
    """What a sum holds beside spikes, each with its sign. A straight-through surrogate cancels."""
    sign = {"add": 1, "sub": -1}.get(value.step.place.operation) if value.step and depth else None
    if value.is_spikes or sign is None or len(value.sources) != 2:
        return {} if value.is_spikes else {value: 1}
    first, second = (_terms(each, depth - 1) for each in value.sources)
    total = {each: first.get(each, 0) + sign * second.get(each, 0) for each in first | second}
    return {each: count for each, count in total.items() if count}


def _follows_spikes(value: Value, site: Hashable) -> bool:
    """Whether a trigger on `value` only makes a mask of spikes, and is not the next step's threshold."""
    known = value.family.thresholds
    return value.is_spikes or (value.fired and bool(known) and site not in known)


def _start_family(value: Value) -> None:
    """With a constant input, the next step's membrane comes from the same value as this step's."""
    chain = [value]
    while len(chain[-1].sources) == 1 and is_plain(chain[-1].step) and not chain[-1].trigger:
        chain += chain[-1].sources
    if len(chain[-1].sources) > 1:
        for each in chain:
            each.head, each.fired = None if each is chain[-1] else chain[-1], False
