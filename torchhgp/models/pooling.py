"""Pooling layers as populations.

A reader folds every pooling layer into the synapses around it, and notes it in `Circuit.pools`. Giving it
neurons is then a change to the circuit, the same for all readers.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Pool, Projected, Stage, Sums


class Unfolded(NamedTuple):
    circuit: Circuit
    pools: dict[str, Pool]  # by the name of its population


def unfold(folded: Circuit) -> Unfolded:
    """A copy of `folded` in which each pooling layer that weights follow is a population."""
    weighted = folded.weighted(drive for each in folded.populations for drive in each.drives.values())
    followed = folded.upstream(stage.inputs for stage in weighted)
    circuit, pools = folded.copy(), {}
    standing_for = np.arange(folded.stages[-1].stop, dtype=np.int32)
    own_drives: list[tuple[Neurons, np.ndarray]] = []
    for pool in folded.pools:
        # Two layers that pool the same units alike share their outputs, and so their population.
        tables = [ids for ids in pool.outputs if (standing_for[ids] == ids)[ids > 0].any()]
        if not any(
            stage in followed and _narrows(stage) for ids in tables for stage, _ in folded.locate(ids)
        ):
            continue
        population = circuit.add_population(pool.name, pool.shape)
        population.after = max(each.start for each in folded.upstream(tables) if isinstance(each, Neurons))
        pools[population.name] = pool
        for ids in tables:
            standing_for[ids[ids > 0]] = population.ids.ravel()[ids > 0]
            own_drives.append((population, ids))
    for at, stage in enumerate(circuit.stages[: len(folded.stages)] if pools else []):
        if isinstance(stage, Sums | Projected):
            circuit.stages[at] = dataclasses.replace(stage, inputs=standing_for[stage.inputs])
        elif isinstance(stage, Neurons):
            stage.drives = {key: standing_for[ids] for key, ids in stage.drives.items()}
    for population, ids in own_drives:
        population.drive(ids)
    return Unfolded(circuit, pools)


def sources_of(circuit: Circuit, population: Neurons) -> set[str]:
    """The names of the populations that feed `population`."""
    return {each.name for each in circuit.upstream(population.drives.values()) if isinstance(each, Neurons)}


def pooled_rates(circuit: Circuit, population: Neurons, rates: dict[str, np.ndarray]) -> np.ndarray:
    """For each pooling neuron, the chance that any of its inputs spikes in a step, all independent."""
    logs = np.zeros(circuit.stages[-1].stop)  # of the chance that a unit is silent
    upstream = circuit.upstream(population.drives.values())
    for stage in sorted(upstream, key=lambda each: (not isinstance(each, Neurons), each.start)):
        if isinstance(stage, Neurons):
            own = np.log(np.maximum(1 - rates[stage.name], np.finfo(np.float64).tiny))
        elif isinstance(stage, Sums):
            own = logs[stage.inputs].sum(axis=1)
        else:
            assert isinstance(stage, Projected)
            numbers, rows = stage.projection.fan_out(len(stage.inputs))
            by_row = np.bincount(numbers, logs[stage.inputs].ravel(), len(rows.offsets) - 1)
            own = np.bincount(rows.ids, by_row.repeat(np.diff(rows.offsets)), stage.stop - stage.start)
        logs[stage.start : stage.stop] = own
    return np.abs(np.expm1(np.min([logs[ids] for ids in population.drives.values()], axis=0)))


def _narrows(stage: Stage) -> bool:
    """False for windows of one element, which only copy."""
    axes = stage.projection.axes if isinstance(stage, Projected) else ()
    return any(np.bincount(axis.links[1]).max(initial=0) > 1 for axis in axes)
