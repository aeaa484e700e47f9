"""Find neurons that are written out in `forward`, around a threshold function or a module with no state.

The tape is rewritten so that it reads as if a neuron class had been there: each threshold becomes a `Fire`,
and the membrane and its reset depend on the neuron alone.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable

import numpy as np

from torchhgp.models.tracing.infer.activations import infer_activations
from torchhgp.models.tracing.infer.dataflow import CandidateSite, Dataflow, FiringCandidate, Value
from torchhgp.models.tracing.infer.grouping import (
    Group,
    calls_of,
    earlier_steps,
    group_candidates,
    is_neurons,
    keeps_state,
)
from torchhgp.models.tracing.infer.senders import mark_senders
from torchhgp.models.tracing.record.inspection import is_inside
from torchhgp.models.tracing.record.pruning import prune
from torchhgp.models.tracing.record.tape import Elementwise, Fire, NeuronCall, Operation, Project, Tape, Use


def infer_neurons(tape: Tape) -> None:
    """Change a pruned tape so that every neuron has a `Fire`, with the spikes that it sends.

    Inputs that reach nothing are dropped, unless that would leave none.
    """
    sites = _candidate_sites(tape)
    while any(each.is_threshold for each in sites.values()):
        dataflow = Dataflow(tape, sites)
        groups = group_candidates(dataflow.candidates)
        rejected = [each for group in groups if not is_neurons(group, dataflow) for each in group]
        if not rejected:
            _Rewriter(tape, dataflow).rewrite(groups)
            prune(tape)
            break
        # A rejected candidate is an ordinary operation, which changes the flow that the others see. Roundings
        # go first, since in fixed-point arithmetic they hide the membrane from the real threshold.
        roundings = [each for each in rejected if each.is_rounding]
        dropped = {each.site for each in roundings or rejected}
        sites = {op: site for op, site in sites.items() if site.key not in dropped}
    infer_activations(tape)
    mark_senders(tape)
    tape.inputs = [each for each in tape.inputs if each.use != Use.NONE] or tape.inputs


def _candidate_sites(tape: Tape) -> dict[Operation, CandidateSite]:
    """Threshold functions, activations, and neuron modules that keep no state and are called repeatedly."""
    sites: dict[Operation, CandidateSite] = {}
    for op in tape.operations:
        if isinstance(op, Elementwise) and op.site is not None:
            sites[op] = CandidateSite(op.site, is_threshold=True)
    fires = [op for op in tape.operations if isinstance(op, Fire) and not op.is_inner and op.result]
    times_fired = Counter(fire.call.site for fire in fires)
    stateful_sites = {fire.call.site for fire in fires if fire.call.is_stateful}
    for fire in fires:
        call = fire.call
        is_threshold = call.is_threshold or not call.is_activation
        if not fire.drive or call.site in stateful_sites:
            continue
        if times_fired[call.site] > 1 or not is_threshold:
            sites[fire] = CandidateSite(fire.site or call.site, is_threshold)
    return sites


class _Rewriter:
    """Turns groups of candidates into calls of neurons, on the tape itself."""

    def __init__(self, tape: Tape, dataflow: Dataflow) -> None:
        self._tape = tape
        self._dataflow = dataflow
        self._inserted_after: dict[Operation, list[Operation]] = defaultdict(list)
        self._fires: dict[Value, list[Fire]] = {}  # for a value that follows a candidate, those of its call
        self._weighted_modules = {
            op.weights.path for op in tape.operations if isinstance(op, Project) and op.weights
        }

    def rewrite(self, groups: list[Group]) -> None:
        """Give each group its `Fire`s, and attribute what is computed from their results to those neurons."""
        for group in groups:
            self._rewrite_group(group)
        for op, value in self._dataflow.values.items():
            earlier = [self._fires[each] for each in value.sources if each in self._fires]
            if earlier and value.follows_candidate and value.result_of is None:
                self._fires[value] = earlier[0]
                _attribute_to_neurons(op, value, earlier[0])
        operations = []
        for op in self._tape.operations:
            operations += [op, *self._inserted_after.get(op, ())]
        self._tape.operations = operations

    def _rewrite_group(self, group: Group) -> None:
        is_stateful = keeps_state(group)
        sites = {each.site for each in group}
        # A threshold module, if the group has one, lends its site to the whole group.
        module_sites = [each.site for each in group if each.is_threshold and not each.is_function]
        site = module_sites[0] if module_sites else group[0].site
        name = self._name(group)
        longest_path = max((len(each.path) for each in group if each.has_summed_membrane), default=0)
        for number, candidates in calls_of(group, self._dataflow, is_stateful):
            modules = [each.op.call for each in candidates if each.is_threshold and isinstance(each.op, Fire)]
            call = modules[0] if modules else NeuronCall((site, number), name)
            _describe_state(call, candidates[0], sites, is_stateful)
            fires = [self._as_fire(each.op, call) for each in candidates]
            for candidate, fire in zip(candidates, fires, strict=True):
                self._fires[candidate.result] = fires
                if is_stateful:
                    self._inserted_after[candidate.op] += _membrane_overwrites(candidate, fire, longest_path)

    def _name(self, group: Group) -> str | None:
        """The path of the group's module if that holds no weights, or None to be named after the weights."""
        for each in group:
            if isinstance(each.op, Fire) and each.op.call.name:
                return each.op.call.name
        path = group[0].op.location.path
        if not path or any(is_inside(each, path) for each in self._weighted_modules):
            return None
        return path

    def _as_fire(self, op: Operation, call: NeuronCall) -> Fire:
        """The `Fire` of `call` for a candidate's operation. A threshold function has none yet."""
        if isinstance(op, Fire):
            fire = op
            fire.call = call
        else:
            assert isinstance(op, Elementwise)
            fire = self._tape.split_off_fire(op, call)
            self._inserted_after[op].append(fire)
        fire.sends_for = call
        return fire


def _describe_state(
    call: NeuronCall, candidate: FiringCandidate, sites: set[Hashable], is_stateful: bool
) -> None:
    """Set what `call` says of its membrane. Its state is the result of its earlier step, if that is sure."""
    call.is_activation = not is_stateful
    call.is_stateful = is_stateful
    call.has_outer_membrane = is_stateful
    call.is_first_step = is_stateful and sites.isdisjoint(candidate.earlier_membranes)
    earlier = [
        each
        for each in earlier_steps(candidate, sites)
        if each.has_summed_membrane or each in candidate.earlier_spikes.values()
    ]
    call.state = [each.result.view for each in earlier[:1]]


def _membrane_overwrites(candidate: FiringCandidate, fire: Fire, longest_path: int) -> list[Operation]:
    """Operations that overwrite the membrane with its neurons, so that to read it is to read them.

    In a first step the path runs on into the input current, which other layers may read too. So it is cut
    to the length that it has in later steps.
    """
    assert fire.result is not None
    path = candidate.path if candidate.has_summed_membrane else candidate.path[:-1][:longest_path]
    views = [each.view for each in path if each.view.shape == fire.shape and each.view != fire.result]
    return [Elementwise(fire.location, [fire.result], view, [None], sends_for=fire.call) for view in views]


def _attribute_to_neurons(op: Operation, value: Value, fires: list[Fire]) -> None:
    """Make a function of some neurons' spikes and their membrane, such as a reset, depend on them alone."""
    call = fires[0].call
    if isinstance(op, Fire):
        op.call = call
        op.sends_for = call
    if not isinstance(op, Elementwise) or (not op.is_nonlinear and len(value.sources) == 1):
        return
    kept = [at for at, each in enumerate(value.sources) if each.follows_candidate]
    op.operands = [op.operands[at] for at in kept]
    op.masks = [op.masks[at] for at in kept]
    op.make_linear()
    op.sends_for = call
    if value.is_spikes or op.spikes is None or op.spikes.shape != fires[0].shape:
        return
    # Guess: a value that is zero wherever the neurons fired, but not everywhere, is their reset voltage.
    fired = [each.spikes for each in fires if each.spikes is not None]
    if op.spikes.any() and fired and not any(np.logical_and(op.spikes, each).any() for each in fired):
        op.spikes = None
