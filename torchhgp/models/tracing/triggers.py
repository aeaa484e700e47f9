"""Decide which triggers belong to the same neurons, and which are neurons at all."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from torchhgp.models.tracing.membranes import POOLED, Survey, Trigger, Value, is_plain
from torchhgp.models.tracing.tape import ROUNDINGS, Add, Use


def groups_of(triggers: list[Trigger]) -> list[list[Trigger]]:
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
                and is_function(each)
                and is_function(other)
                and each.step.place[0] == other.step.place[0]
            ):
                leaders[leader(each.site)] = leader(other.site)
    for each in triggers:  # a first step that is written out before the loop
        if is_function(each):
            other = first_of.setdefault(_statement(each), each)
            if len(by_site[other.site]) == 1 < len(by_site[each.site]):
                leaders[leader(each.site)] = leader(other.site)
    groups: dict[Hashable, list[Trigger]] = defaultdict(list)
    for each in triggers:
        groups[leader(each.site)].append(each)
    return list(groups.values())


def is_function(trigger: Trigger) -> bool:
    return isinstance(trigger.step, Add)


def _statement(trigger: Trigger) -> Hashable:
    assert trigger.step.site is not None
    return trigger.step.place, trigger.step.site[1][:1]


def earlier_than(trigger: Trigger, sites: set[Hashable]) -> list[Trigger]:
    """The same neurons' triggers whose membrane this one's goes on from."""
    is_reset = not sites.isdisjoint(trigger.spikes)
    return [
        other
        for site, other in trigger.membranes.items()
        if site in sites and (is_reset or other.path[-1].layers == trigger.path[-1].layers)
    ]


def keeps_state(group: list[Trigger]) -> bool:
    sites = {each.site for each in group}
    return any(earlier_than(each, sites) for each in group)


def is_neuron(group: list[Trigger], survey: Survey) -> bool:
    """Other thresholds encode an input, binarise spikes, time a refractory period or judge an output."""
    thresholds, sites = [each for each in group if each.is_threshold], {each.site for each in group}
    is_stateful = keeps_state(group)
    if not thresholds or not all(map(is_function, thresholds)):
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


def families_of(group: list[Trigger], survey: Survey | None) -> Iterator[tuple[int, list[Trigger]]]:
    """The triggers of each call. Given a `survey`, thresholds whose spikes leave apart are numbered apart."""
    families: dict[Value, list[Trigger]] = defaultdict(list)
    for trigger in group:
        families[trigger.result.family].append(trigger)
    for family in families.values():
        leaving = _leaving(family, survey) if survey and len(family) > 1 else []
        is_apart = len(leaving) > 1 and sum(map(len, leaving)) == len(family)
        yield from enumerate(leaving if is_apart else [family])


def _leaving(family: list[Trigger], survey: Survey) -> list[list[Trigger]]:
    """For each value made of these triggers' spikes that a layer reads, the triggers behind it."""
    behind, found = {each.result: {each} for each in family}, set()
    for step, value in survey.values.items():
        sources = [behind[each] for each in value.sources if each in behind]
        if sources and is_plain(step):
            behind.setdefault(value, set().union(*sources))
        else:
            found |= set(map(frozenset, sources))
    parts = ([each for each in family if each in part] for part in found)
    return sorted(parts, key=lambda part: family.index(part[0]))
