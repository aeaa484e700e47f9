"""Unfolding: turn a circuit's pooling layers into populations, for `pooling="neurons"`.

A reader *folds* every pooling layer into the synapses around it, and notes it in `Circuit.pools`. Giving it
neurons is then a change to the circuit, which is the same for all readers.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Pool, Projected, Stage, Sums
from torchhgp.models.projections import OUTPUT


class Unfolded(NamedTuple):
    """A circuit, and the pooling layers that are populations in it."""

    circuit: Circuit
    pools: dict[str, Pool]  # by the name of the population


def unfold(folded: Circuit) -> Unfolded:
    """A copy of `folded` in which each pooling layer that weights follow is a population."""
    weighted = folded.weighted(drive for each in folded.populations for drive in each.drives.values())
    before_weights = folded.upstream(stage.inputs for stage in weighted)
    circuit = folded.copy()
    pools = {}
    # An output of a pooling layer is replaced by its new neuron, and every other unit by itself.
    replacement = np.arange(folded.stages[-1].stop, dtype=np.int32)
    pool_drives: list[tuple[Neurons, np.ndarray]] = []
    for pool in folded.pools:
        # Two layers that pool the same units alike share their outputs, and so the first one's population.
        outputs = [ids for ids in pool.outputs if (replacement[ids] == ids)[ids > 0].any()]
        stages = (stage for ids in outputs for stage, _ in folded.locate(ids))
        if not any(stage in before_weights and _combines_inputs(stage) for stage in stages):
            continue
        population = circuit.add_population(pool.name, pool.shape)
        population.after = max(each.start for each in folded.upstream(outputs) if isinstance(each, Neurons))
        pools[population.name] = pool
        for ids in outputs:
            replacement[ids[ids > 0]] = population.ids.ravel()[ids > 0]
            pool_drives.append((population, ids))
    if pools:
        _replace_units(circuit, replacement)
    # The new populations alone still read the pooled units.
    for population, ids in pool_drives:
        population.drive(ids)
    return Unfolded(circuit, pools)


def _combines_inputs(stage: Stage) -> bool:
    """Whether `stage` has a window of several elements. A window of one only copies its input."""
    if not isinstance(stage, Projected):
        return False
    return any(np.bincount(axis.links[OUTPUT]).max(initial=0) > 1 for axis in stage.projection.axes)


def _replace_units(circuit: Circuit, replacement: np.ndarray) -> None:
    """Make every stage read `replacement[unit]` where it reads `unit`."""
    for index, stage in enumerate(circuit.stages):
        if isinstance(stage, Sums | Projected):
            circuit.stages[index] = dataclasses.replace(stage, inputs=replacement[stage.inputs])
        elif isinstance(stage, Neurons):
            stage.drives = {key: replacement[ids] for key, ids in stage.drives.items()}


def pooled_rates(circuit: Circuit, population: Neurons, rates: dict[str, np.ndarray]) -> np.ndarray:
    """For each pooling neuron, the chance that any of its inputs spikes in a step, if all are independent."""
    # This is the logarithm of the chance that each unit is silent, so it adds up over a unit's inputs.
    log_silence = np.zeros(circuit.stages[-1].stop)
    upstream = circuit.upstream(population.drives.values())
    populations_first = sorted(upstream, key=lambda each: (not isinstance(each, Neurons), each.start))
    for stage in populations_first:
        units = slice(stage.start, stage.stop)
        if isinstance(stage, Neurons):
            log_silence[units] = np.log(np.maximum(1 - rates[stage.name], np.finfo(np.float64).tiny))
        elif isinstance(stage, Sums):
            log_silence[units] = log_silence[stage.inputs].sum(axis=1)
        elif isinstance(stage, Projected):
            row_of_input, rows = stage.projection.fan_out(len(stage.inputs))
            by_row = np.bincount(row_of_input, log_silence[stage.inputs].ravel(), len(rows.offsets) - 1)
            log_silence[units] = np.bincount(rows.ids, by_row.repeat(np.diff(rows.offsets)), stage.size)
    # Several drives are the inputs of different steps, and the busiest counts.
    busiest = np.min([log_silence[ids] for ids in population.drives.values()], axis=0)
    return np.abs(np.expm1(busiest))
