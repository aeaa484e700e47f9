"""Decide which candidates belong to the same neurons, and which are neurons at all.

A *group* holds all candidates, over all steps, of the sites that work on the same membranes. One layer may
have several sites, as when it compares its membrane once to fire and once more to reset.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from torchhgp.models.tracing.infer.dataflow import (
    POOLING,
    Dataflow,
    FiringCandidate,
    Value,
    is_bare_elementwise,
)
from torchhgp.models.tracing.record.tape import Elementwise, Use

Group = list[FiringCandidate]


def group_candidates(candidates: list[FiringCandidate]) -> list[Group]:
    """The candidates, sorted into one group for each set of sites that are the same neurons."""
    leaders = {each.site: each.site for each in candidates}  # a union-find forest of sites

    def leader(site: Hashable) -> Hashable:
        while leaders[site] != site:
            site = leaders[site]
        return site

    for site, other in _sites_of_same_neurons(candidates):
        leaders[leader(site)] = leader(other)
    groups: dict[Hashable, Group] = defaultdict(list)
    for each in candidates:
        groups[leader(each.site)].append(each)
    return list(groups.values())


def _sites_of_same_neurons(candidates: list[FiringCandidate]) -> Iterator[tuple[Hashable, Hashable]]:
    """Pairs of sites that work on the same membranes."""
    calls: dict[Hashable, list[FiringCandidate]] = defaultdict(list)
    for each in candidates:
        calls[each.site].append(each)

    def is_first_step(first: FiringCandidate, later: FiringCandidate) -> bool:
        """Guess: a site that runs once, before one that runs often, is a step in front of the loop."""
        return len(calls[first.site]) == 1 and len(calls[later.site]) > 1

    # Guess: two sites are the same neurons if one reads the root that the other reads in its last call.
    # Earlier calls do not count, because in a first step different membranes may all equal one current.
    site_by_last_root = {own[-1].result.root: site for site, own in calls.items()}
    for each in candidates:
        if each.result.root in site_by_last_root:
            yield each.site, site_by_last_root[each.result.root]

    # Guess: two threshold functions of one module are the same neurons if one continues the other's membrane.
    functions = [each for each in candidates if each.is_function]
    for each in functions:
        for earlier in each.earlier_membranes.values():
            is_alike = earlier.is_function and earlier.op.location.path == each.op.location.path
            if is_alike and (earlier.has_summed_membrane or is_first_step(earlier, each)):
                yield each.site, earlier.site

    # Guess: a first step and a loop are the same neurons if they reach one line through different callers.
    first_by_line: dict[Hashable, FiringCandidate] = {}
    for each in functions:
        assert each.op.site is not None
        first = first_by_line.setdefault((each.op.location, each.op.site.stack[:1]), each)
        if is_first_step(first, each):
            yield each.site, first.site


def earlier_steps(candidate: FiringCandidate, sites: set[Hashable]) -> list[FiringCandidate]:
    """The candidates at `sites` that are an earlier step of the same neurons.

    Guess: an earlier step's membrane goes into this candidate's membrane, and either spikes of `sites` reset
    the latter or the same layers feed both. Otherwise the sum is a shortcut between two layers' currents.
    """
    is_reset = not sites.isdisjoint(candidate.earlier_spikes)
    return [
        earlier
        for site, earlier in candidate.earlier_membranes.items()
        if site in sites and (is_reset or earlier.membrane.layers == candidate.membrane.layers)
    ]


def keeps_state(group: Group) -> bool:
    """Whether a membrane is carried from one of the group's steps to another."""
    sites = {each.site for each in group}
    return any(earlier_steps(each, sites) for each in group)


def is_neurons(group: Group, dataflow: Dataflow) -> bool:
    """Whether a group is a layer of neurons that is written out.

    Other thresholds encode an input, binarise spikes, time a refractory period or judge an output.
    """
    thresholds = [each for each in group if each.is_threshold]
    if not thresholds:
        return False  # Activations alone were recorded as neurons, and need no rewriting.
    is_stateful = keeps_state(group)
    if not all(each.is_function for each in thresholds):
        return is_stateful  # A threshold module is rewritten only if a membrane surrounds it.

    # Guess: a rounding is a threshold only if its result resets a membrane.
    if all(each.is_rounding for each in thresholds):
        sites = {each.site for each in group}
        if not is_stateful or all(sites.isdisjoint(each.earlier_spikes) for each in thresholds):
            return False
    # Guess: a threshold after weights is neurons if it has a membrane, or if weights or neurons follow it.
    if any(each.membrane.layers - {POOLING} for each in group):
        return is_stateful or any(each.op.use >= Use.NEURON for each in thresholds)
    # Guess: a threshold with no weights before it is neurons only if it has a membrane that neurons feed.
    has_neurons_before = any(each.has_neurons_before for each in thresholds)
    return is_stateful and has_neurons_before and not _is_timer(group, dataflow)


def _is_timer(group: Group, dataflow: Dataflow) -> bool:
    """Guess: a group that no layer feeds, and whose spikes gate another value, times a refractory period."""
    if any(each.membrane.layers for each in group):
        return False
    roots = {each.result.root for each in group}
    for op, value in dataflow.values.items():
        if isinstance(op, Elementwise) and op.is_nonlinear:
            reads_spikes = any(each.is_spikes and each.root in roots for each in value.sources)
            if reads_spikes and any(each.root not in roots for each in value.sources):
                return True
    return False


def calls_of(group: Group, dataflow: Dataflow, is_stateful: bool) -> Iterator[tuple[int, Group]]:
    """For each call of the group's neurons, the number of its population in the group, and its candidates.

    Guess: candidates with one root are one call, of population 0. But if they have no membrane, and layers
    read their spikes separately, each is a population of its own, as ON and OFF cells are.
    """
    by_root: dict[Value, Group] = defaultdict(list)
    for candidate in group:
        by_root[candidate.result.root].append(candidate)
    for candidates in by_root.values():
        if is_stateful or len(candidates) == 1:
            yield 0, candidates
            continue
        subsets = _read_together(candidates, dataflow)
        is_split = len(subsets) > 1 and sum(map(len, subsets)) == len(candidates)
        yield from enumerate(subsets if is_split else [candidates])


def _read_together(candidates: Group, dataflow: Dataflow) -> list[Group]:
    """The sets of candidates whose results are combined, element by element, before a layer reads them."""
    made_of = {each.result: {each} for each in candidates}
    found: set[frozenset[FiringCandidate]] = set()
    for op, value in dataflow.values.items():
        sources = [made_of[each] for each in value.sources if each in made_of]
        if sources and is_bare_elementwise(op):
            made_of.setdefault(value, set().union(*sources))
        else:
            found.update(map(frozenset, sources))
    subsets = [[each for each in candidates if each in subset] for subset in found]
    return sorted(subsets, key=lambda subset: subset[0].number)
