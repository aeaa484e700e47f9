"""Turn a circuit into bundles, from the neurons backward, without listing synapses.

The *reach* of a unit is the set of neurons that it feeds. Units with the same reach share one row at
every stage, so the work follows the bundled size of the graph.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.bundles import Bundles, Population
from torchhgp.hypergraph import Hypergraph
from torchhgp.kernels.host.lowering import list_unions, renumber
from torchhgp.models.circuit import Circuit, Projected, Stage, Sums
from torchhgp.models.projections import PIN_BYTES
from torchhgp.runtime.memory import require_memory
from torchhgp.runtime.threads import over_rows
from torchhgp.storage.bundling import canonical
from torchhgp.storage.row_store import RowStore
from torchhgp.storage.rows import Rows, group, offsets_of, select, tidy


class Reach(NamedTuple):
    """Unit `units[i]` of a stage feeds the nodes in row `numbers[i]` of `rows`."""

    units: np.ndarray
    numbers: np.ndarray
    rows: Rows


def lower(circuit: Circuit, rates: Mapping[str, np.ndarray], external_inputs: bool) -> Hypergraph:
    """The graph with an edge for each neuron that has targets. `rates` is flat, for each population."""
    populations, count = {}, 0
    for each in circuit.populations:
        populations[each.name] = Population(count, count + each.stop - each.start, each.shape)
        count = populations[each.name].stop
    reaches = _reaches(circuit, populations, count)

    merged = [_merge(reaches.pop(each, []), each, count) for each in circuit.populations]
    numbers, rows = _stacked(merged)
    del merged
    neurons = np.flatnonzero(np.diff(rows.offsets)[numbers])
    on_chip = np.ones(count, np.int64)
    if external_inputs:
        on_chip[: sum(each.stop - each.start for each in circuit.populations if each.is_input)] = 0
    weights = np.concatenate([np.zeros(0), *(rates[name] for name in populations)])[neurons]
    sources = Rows(offsets_of(on_chip[neurons]), neurons[on_chip[neurons] > 0])
    return Hypergraph(canonical(Bundles(on_chip, weights, *sources, numbers[neurons], *rows)), populations)


def _reaches(circuit: Circuit, populations: dict[str, Population], count: int) -> dict[Stage, list[Reach]]:
    """What each population's neurons feed, in as many pieces as it has ways out."""
    reaches: dict[Stage, list[Reach]] = defaultdict(list)

    def hand_back(ids: np.ndarray, numbers: np.ndarray, rows: Rows) -> None:
        for stage, found in circuit.locate(ids):
            reaches[stage].append(Reach(ids[found] - stage.start, numbers[found], rows))

    for population in circuit.populations:
        start, stop, _ = populations[population.name]
        themselves = Rows(np.arange(stop - start + 1), np.arange(start, stop, dtype=np.int32))
        for drive in population.drives.values():
            hand_back(drive, np.arange(stop - start), themselves)
    for stage in reversed(circuit.stages):
        if stage in reaches and isinstance(stage, Sums):
            numbers, rows = _merge(reaches.pop(stage), stage, count)
            hand_back(stage.inputs.ravel(), numbers.repeat(stage.inputs.shape[1]), rows)
        elif stage in reaches and isinstance(stage, Projected):
            numbers, rows = _merge(reaches.pop(stage), stage, count)
            input_rows, outputs = stage.projection.fan_out(len(stage.inputs))
            over_rows(renumber, len(outputs.ids), outputs.ids, numbers)
            numbers, rows = _unite(outputs, rows, count)
            hand_back(stage.inputs.ravel(), numbers[input_rows], rows)
    return reaches


def _merge(pieces: list[Reach], stage: Stage, count: int) -> tuple[np.ndarray, Rows]:
    """One row for each unit of `stage`: its number, and the rows."""
    numbers, rows = _stacked([(piece.numbers, piece.rows) for piece in pieces])
    units = np.concatenate([np.zeros(0, np.int32), *(piece.units for piece in pieces)])
    return _unite(group(units, numbers, stage.stop - stage.start), rows, count)


def _stacked(pieces: list[tuple[np.ndarray, Rows]]) -> tuple[np.ndarray, Rows]:
    """Several (row numbers, rows) as one."""
    if len(pieces) == 1:
        return pieces[0]
    firsts = np.cumsum([0, *(len(rows.offsets) - 1 for _, rows in pieces)])
    nothing = np.zeros(0, np.int32)
    numbers = np.concatenate([nothing, *(each + firsts[at] for at, (each, _) in enumerate(pieces))])
    lengths = np.concatenate([nothing, *(np.diff(rows.offsets) for _, rows in pieces)])
    return numbers, Rows(offsets_of(lengths), np.concatenate([nothing, *(rows.ids for _, rows in pieces)]))


def _unite(lists: Rows, rows: Rows, count: int) -> tuple[np.ndarray, Rows]:
    """For each list of row numbers, the number of a new row that holds the union. Equal lists share one."""
    store = RowStore(len(rows.offsets) - 1)
    lists = tidy(lists)
    numbers = store.add(lists.ids, lists.offsets[:-1], np.diff(lists.offsets))
    lists = store.finish()
    lengths = np.diff(lists.offsets)
    if lengths.max(initial=0) <= 1:
        chosen = select(rows, lists.ids)
        return numbers, Rows(chosen.offsets[lists.offsets], chosen.ids)
    arguments = *lists, *rows, count, lengths
    cost = 2 * (1 + len(rows.ids) // (len(rows.offsets) - 1))
    over_rows(list_unions, lists.offsets, *arguments, lists.offsets, np.zeros(0, np.int32), cost=cost)
    offsets = offsets_of(lengths)
    require_memory(PIN_BYTES * offsets[-1], f"A layer with {offsets[-1]:,} pins after bundling")
    unions = Rows(offsets, np.empty(offsets[-1], np.int32))
    over_rows(list_unions, lists.offsets, *arguments, *unions, cost=cost)
    return numbers, unions
