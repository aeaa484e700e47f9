"""Find the pairs of populations whose synapses have delays. It works by stages, so it may count high."""

from collections.abc import Iterable, Mapping

import numpy as np

from torchhgp.graph.bundles import Delays, Population
from torchhgp.models.circuit import Circuit, Projected, Stage, Sums
from torchhgp.models.delay_sets import NO_DELAY, DelaySet

BySource = dict[str, DelaySet]  # the delays from each population, by its name


def delays_of(
    circuit: Circuit, populations: Mapping[str, Population], senders: np.ndarray
) -> tuple[Delays, ...]:
    """`senders` has the node of each edge, in rising order."""
    if all(stage.delays == NO_DELAY for stage in circuit.stages if isinstance(stage, Projected)):
        return ()
    behind: dict[Stage, BySource] = {each: {each.name: NO_DELAY} for each in circuit.populations}

    def arriving(tables: Iterable[np.ndarray]) -> BySource:
        merged: BySource = {}
        for stage in {stage: None for ids in tables for stage, _ in circuit.locate(ids)}:
            for source, delays in behind[stage].items():
                merged[source] = merged[source].beside(delays) if source in merged else delays
        return merged

    for stage in circuit.stages:
        if isinstance(stage, Sums | Projected):
            own = stage.delays if isinstance(stage, Projected) else NO_DELAY
            behind[stage] = {source: each.then(own) for source, each in arriving([stage.inputs]).items()}

    found = []
    for receiver in circuit.populations:
        start, stop, _ = populations[receiver.name]
        for source, delays in arriving(receiver.drives.values()).items():
            first_edge, edges_stop = senders.searchsorted(populations[source][:2]).tolist()
            if delays != NO_DELAY and first_edge < edges_stop:
                found.append(Delays(first_edge, edges_stop, start, stop, delays.per_pair, max(delays.steps)))
    return tuple(found)
