"""Find neurons that are written out in `forward`, around a threshold that is a function or a bare module.

The tape is rewritten so that it reads as if a neuron class had been there: thresholds fire, and a membrane
and its reset stand for the neuron.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from torchhgp.models.tracing.membranes import POOLED, Survey, Trigger, Value
from torchhgp.models.tracing.tape import ROUNDINGS, Add, Call, Fire, Project, Step, Tape, Use


def find_neurons(tape: Tape) -> bool:
    """Whether any were found. The tape must have been pruned, and must then be pruned again."""
    sites = _possible_triggers(tape)
    while any(is_threshold for _, is_threshold in sites.values()):
        survey = Survey(tape, sites)
        groups = _groups(survey.triggers)
        kept = [group for group in groups if _is_neuron(group, survey)]
        if len(kept) == len(groups):
            _rewrite(tape, survey, kept)
            return True
        dropped = {sites[each.step][0] for group in groups if group not in kept for each in group}
        sites = {step: site for step, site in sites.items() if site[0] not in dropped}
    return False


def _possible_triggers(tape: Tape) -> dict[Step, tuple[Hashable, bool]]:
    """Threshold functions, activations, and neuron modules that are called often yet keep no state."""
    fires = [step for step in tape.steps if isinstance(step, Fire) and not step.inner and step.result]
    calls, own_state = (
        Counter(each.call.site for each in fires),
        {each.call.site for each in fires if each.call.stateful},
    )
    sites: dict[Step, tuple[Hashable, bool]] = {}
    for step in tape.steps:
        if isinstance(step, Add) and step.site is not None:
            sites[step] = step.site, True
    for step in fires:
        call = step.call
        is_threshold = call.is_threshold or not call.is_activation
        if step.drive and call.site not in own_state and (calls[call.site] > 1 or not is_threshold):
            sites[step] = step.site or call.site, is_threshold
    return sites


def _groups(triggers: list[Trigger]) -> list[list[Trigger]]:
    """The triggers of sites that share membranes. In a first step, different membranes may look the same."""
    by_site: dict[Hashable, list[Trigger]] = defaultdict(list)
    for each in triggers:
        by_site[each.site].append(each)
    leaders = {site: site for site in by_site}

    def leader(site: Hashable) -> Hashable:
        return site if leaders[site] == site else leader(leaders[site])

    last_calls = {calls[-1].result.family: site for site, calls in by_site.items()}
    first_of: dict[Hashable, Trigger] = {}
    for each in triggers:
        calls = by_site[each.site]
        leaders[leader(each.site)] = leader(last_calls.get(each.result.family, each.site))
        for other in each.membranes.values():
            is_sure = other.is_sum or (len(by_site[other.site]) == 1 and len(calls) > 1)
            if (
                is_sure
                and _is_function(each)
                and _is_function(other)
                and each.step.place[0] == other.step.place[0]
            ):
                leaders[leader(each.site)] = leader(other.site)
    for each in triggers:  # a first step that is written out before the loop
        if _is_function(each):
            other = first_of.setdefault(_statement(each), each)
            if len(by_site[other.site]) == 1 < len(by_site[each.site]):
                leaders[leader(each.site)] = leader(other.site)
    groups: dict[Hashable, list[Trigger]] = defaultdict(list)
    for each in triggers:
        groups[leader(each.site)].append(each)
    return list(groups.values())


def _is_function(trigger: Trigger) -> bool:
    return isinstance(trigger.step, Add)


def _statement(trigger: Trigger) -> Hashable:
    assert trigger.step.site is not None
    return trigger.step.place, trigger.step.site[1][:1]


def _earlier(trigger: Trigger, sites: set[Hashable]) -> list[Trigger]:
    """The same neurons' triggers whose membrane this one's goes on from."""
    is_reset = not sites.isdisjoint(trigger.spikes)
    return [
        other
        for site, other in trigger.membranes.items()
        if site in sites and (is_reset or other.path[-1].layers == trigger.path[-1].layers)
    ]


def _is_stateful(group: list[Trigger]) -> bool:
    sites = {each.site for each in group}
    return any(_earlier(each, sites) for each in group)


def _is_neuron(group: list[Trigger], survey: Survey) -> bool:
    """Other thresholds encode an input, binarise spikes, time a refractory period or judge an output."""
    thresholds, sites = [each for each in group if each.is_threshold], {each.site for each in group}
    is_stateful = _is_stateful(group)
    if not thresholds or not all(map(_is_function, thresholds)):
        return bool(thresholds) and is_stateful
    if all(each.step.place.operation in ROUNDINGS for each in thresholds):
        is_stateful = is_stateful and any(sites.intersection(each.spikes) for each in thresholds)
        if not is_stateful:
            return False
    if any(each.path[-1].layers - {POOLED} for each in group):
        return is_stateful or any(each.step.use >= Use.NEURON for each in thresholds)
    return (
        is_stateful and any(each.has_neurons_before for each in thresholds) and not _only_gates(group, survey)
    )


def _only_gates(group: list[Trigger], survey: Survey) -> bool:
    families = {each.result.family for each in group}
    return not any(each.path[-1].layers for each in group) and any(
        isinstance(step, Add)
        and step.nonlinear
        and len({each.family in families for each in value.sources}) > 1
        for step, value in survey.values.items()
        if any(each.is_spikes and each.family in families for each in value.sources)
    )


def _rewrite(tape: Tape, survey: Survey, groups: list[list[Trigger]]) -> None:
    following: dict[Step, list[Step]] = defaultdict(list)
    fires: dict[Value, list[Fire]] = {}  # for each value that depends on a trigger, all those of its family
    holders = {step.weights.path for step in tape.steps if isinstance(step, Project) and step.weights}
    for group in groups:
        is_stateful, sites = _is_stateful(group), {each.site for each in group}
        site = next((each for each in group if each.is_threshold and not _is_function(each)), group[0]).site
        name, depth = _name(group, holders), max((len(each.path) for each in group if each.is_sum), default=0)
        families: dict[Value, list[Trigger]] = defaultdict(list)
        for trigger in group:
            families[trigger.result.family].append(trigger)
        for family in families.values():
            own = [each.step.call for each in family if each.is_threshold and isinstance(each.step, Fire)]
            call = own[0] if own else Call(site, name)
            call.is_activation, call.stateful, call.resets = not is_stateful, is_stateful, is_stateful
            earlier = [
                each
                for each in _earlier(family[0], sites)
                if each.is_sum or each in family[0].spikes.values()
            ]
            call.carried = [each.result.view for each in earlier[:1]]
            made = [_fire(tape, each.step, call, following[each.step]) for each in family]
            for trigger, fire in zip(family, made, strict=True):
                fires[trigger.result] = made
                following[trigger.step] += _membrane_steps(trigger, fire, depth) if is_stateful else []
    for step, value in survey.values.items():
        behind = [fires[each] for each in value.sources if each in fires]
        if value.fired and behind and not value.trigger:
            _absorb(step, value, fires.setdefault(value, behind[0]))
    tape.steps = [each for step in tape.steps for each in (step, *following.get(step, ()))]


def _name(group: list[Trigger], holders: set[str]) -> str | None:
    """That of a module which is only the neuron. Otherwise it comes from the weights before it."""
    for each in group:
        if isinstance(each.step, Fire) and each.step.call.name:
            return each.step.call.name
    path = group[0].step.place.path
    return path if path and not any(f"{each}.".startswith(f"{path}.") for each in holders) else None


def _fire(tape: Tape, step: Step, call: Call, following: list[Step]) -> Fire:
    if isinstance(step, Fire):
        step.call, step.sends_for = call, call
        return step
    assert isinstance(step, Add) and step.result is not None
    drive = step.result._replace(buffer=len(tape.sizes))
    tape.sizes.append(tape.sizes[step.result.buffer])
    fire = Fire(
        step.place,
        [],
        step.result,
        call,
        drive.shape,
        drive,
        spikes=step.spikes,
        site=step.site,
        sends_for=call,
    )
    step.result, step.nonlinear, step.spikes = drive, False, None
    following.append(fire)
    return fire


def _membrane_steps(trigger: Trigger, fire: Fire, depth: int) -> list[Step]:
    """From here on, to read the membrane is to read the neuron."""
    assert fire.result is not None
    path = trigger.path if trigger.is_sum else trigger.path[:-1][:depth]
    views = [each.view for each in path if each.view.shape == fire.shape and each.view != fire.result]
    return [Add(fire.place, [fire.result], view, [None], sends_for=fire.call) for view in views]


def _absorb(step: Step, value: Value, fires: list[Fire]) -> None:
    """A function of a neuron's spikes and its membrane depends on that neuron alone."""
    if isinstance(step, Fire):
        step.call = step.sends_for = fires[0].call
    if not isinstance(step, Add) or (not step.nonlinear and len(value.sources) == 1):
        return
    kept = [at for at, each in enumerate(value.sources) if each.fired]
    step.operands, step.masks = [step.operands[at] for at in kept], [step.masks[at] for at in kept]
    step.nonlinear, step.zeros, step.sends_for = False, None, fires[0].call
    if value.is_spikes or step.spikes is None or step.spikes.shape != fires[0].shape:
        return
    spikes = [each.spikes for each in fires if each.spikes is not None]
    if step.spikes.any() and spikes and not any(np.logical_and(step.spikes, each).any() for each in spikes):
        step.spikes = None  # the voltage after a reset, which is zero only where the neuron fired
