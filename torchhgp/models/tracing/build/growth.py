"""A test of the outcome: the graph must not grow with the length of the example.

It does if the steps of a layer are taken for separate populations. Those then share a site and their weights.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from torchhgp.models.circuit import Circuit, Neurons
from torchhgp.models.tracing.build.layout import InputAxes, latest_step, spans_time
from torchhgp.models.tracing.build.matching import CallHistory, CallMatcher
from torchhgp.models.tracing.record.tape import Fire, Location

MIN_COPIES = 3  # Two layers may well share their weights, as the halves of a siamese network do.
GROWS = (
    "it would get new neurons in every step, so the graph would grow with the example. Put one layer of "
    "neurons in a module and name its class in neuron_types, or read the part of the model without it."
)


class FirstCall(NamedTuple):
    """Where and when a population first fired."""

    location: Location
    step: tuple[int, ...]  # the latest step of each input that had reached it
    spans_time: bool  # whether that call took several steps at once

    @classmethod
    def of(cls, op: Fire, inputs: list[InputAxes]) -> "FirstCall":
        return cls(op.location, latest_step(op, inputs), spans_time(op, inputs))


class UnrolledLayer(NamedTuple):
    """Populations that look like the steps of one layer."""

    site: Hashable
    populations: list[Neurons]
    is_certain: bool  # False if they could also be layers that share their weights


def unrolled_layers(
    circuit: Circuit, matcher: CallMatcher, first_calls: Mapping[Neurons, FirstCall], steps: int | None
) -> Iterator[UnrolledLayer]:
    """The groups of populations with one site and the same weights that begin in different steps.

    A static input shows no steps. There the sign is that each population fires once, and feeds the next.
    """
    fewest = MIN_COPIES - 1 if steps == 2 else MIN_COPIES  # Two steps can leave only two copies.
    for site, histories in matcher.histories.items():
        stepwise = [
            each
            for each in histories
            if each.population in first_calls and not first_calls[each.population].spans_time
        ]
        if len(stepwise) < fewest:
            continue
        for alike in _by_weights(circuit, stepwise):
            populations = [each.population for each in alike]
            single_calls = [each.population for each in alike if len(each.paths) == 1]
            if len({first_calls[each].step for each in populations}) >= fewest:
                yield UnrolledLayer(site, populations, is_certain=True)
            elif len(single_calls) >= MIN_COPIES and _count_feeding(circuit, single_calls) >= MIN_COPIES - 1:
                yield UnrolledLayer(site, populations, is_certain=False)


def _by_weights(circuit: Circuit, histories: list[CallHistory]) -> list[list[CallHistory]]:
    """Groups of populations with one size and the same weights.

    One in each may have fewer: in a first step, no signal has reached the recurrent weights yet.
    """
    groups: dict[tuple[int, frozenset[Hashable]], list[CallHistory]] = defaultdict(list)
    for each in histories:
        stages = circuit.weighted(each.population.drives.values())
        groups[each.population.size, frozenset(stage.weights for stage in stages)].append(each)
    found = []
    for (size, weights), group in groups.items():
        first_steps = [
            others[0]
            for (other_size, fewer), others in groups.items()
            if other_size == size and fewer and fewer < weights
        ]
        found.append(first_steps[:1] + group)
    return found


def _count_feeding(circuit: Circuit, populations: list[Neurons]) -> int:
    """How many of the other `populations` have a path to the last, through any neurons."""
    reached: set[Neurons] = set()
    waiting = [populations[-1]]
    while waiting:
        stages = circuit.upstream(waiting.pop().drives.values())
        sources = {each for each in stages if isinstance(each, Neurons)} - reached
        reached |= sources
        waiting += sources
    return len(reached.intersection(populations[:-1]))
