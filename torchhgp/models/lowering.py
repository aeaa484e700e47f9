"""Turn a circuit into bundles, from the neurons backward, without listing synapses.

The *reach* of a unit is the set of neurons that it feeds. Units with the same reach share one row at
every stage, so the work follows the bundled size of the graph. Where the union of two ways out would end
that sharing, as that of a window and a skip does, they stay separate pieces, and become extra bundles.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Details, Population
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.graph.storage.bundling import canonical
from torchhgp.graph.storage.rows import Rows, group, offsets_of
from torchhgp.graph.storage.unions import Sets, difference, stacked, union, union_pins, unite
from torchhgp.kernels.reading.unions_host import renumber
from torchhgp.models.circuit import Circuit, Projected, Stage, Sums
from torchhgp.runtime.threads import over_rows

MOST_GROWTH = 2  # two pieces stay apart where their union would store more than this many times their ids
FEW_PINS = 1 << 14  # a union this small costs less than keeping its pieces apart
MOST_PIECES = 16  # more, as from a loop over slices, are not compared pair by pair


class Reach(NamedTuple):
    """Unit `units[i]` of a stage feeds the nodes in row `numbers[i]` of `rows`."""

    units: np.ndarray
    numbers: np.ndarray
    rows: Rows


def lower(
    circuit: Circuit,
    rates: Mapping[str, np.ndarray],
    external_inputs: bool,
    unfolded_fan_in: dict[str, int] | None = None,
) -> Hypergraph:
    """The graph with an edge for each neuron that has targets. `rates` is flat, for each population."""
    populations, count = {}, 0
    for each in circuit.populations:
        populations[each.name] = Population(count, count + each.stop - each.start, each.shape)
        count = populations[each.name].stop
    reaches = _reaches(circuit, populations, count)

    pieces, owners = [], [np.zeros(0, np.int64)]
    for each in circuit.populations:
        for piece in _disjoint(_merge(reaches.pop(each, []), each, count), count):
            units = np.flatnonzero(piece.sizes)
            pieces.append(piece._replace(numbers=piece.numbers[units]))
            owners.append(populations[each.name].start + units)
    numbers, rows = stacked(pieces)
    pieces.clear()
    senders = np.concatenate(owners)
    order = senders.argsort(kind="stable")
    senders, numbers = senders[order], numbers[order]
    first = np.diff(senders, prepend=-1) > 0
    neurons, extras = senders[first], ((first.cumsum() - 1)[~first], numbers[~first])

    on_chip = np.ones(count, np.int64)
    if external_inputs:
        on_chip[: sum(each.stop - each.start for each in circuit.populations if each.is_input)] = 0
    weights = np.concatenate([np.zeros(0), *(rates[name] for name in populations)])[neurons]
    sources = Rows(offsets_of(on_chip[neurons]), neurons[on_chip[neurons] > 0])
    bundles = canonical(Bundles(on_chip, weights, *sources, numbers[first], *rows, *extras))
    return Hypergraph(bundles, populations, details=Details(unfolded_fan_in or None))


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
            for numbers, rows in _merge(reaches.pop(stage), stage, count):
                hand_back(stage.inputs.ravel(), numbers.repeat(stage.inputs.shape[1]), rows)
        elif stage in reaches and isinstance(stage, Projected):
            for numbers, rows in _merge(reaches.pop(stage), stage, count):
                input_rows, outputs = stage.projection.fan_out(len(stage.inputs))
                over_rows(renumber, len(outputs.ids), outputs.ids, numbers)
                numbers, rows = unite(outputs, rows, count)
                hand_back(stage.inputs.ravel(), numbers[input_rows], rows)
    return reaches


def _merge(pieces: list[Reach], stage: Stage, count: int) -> list[Sets]:
    """The reach of each unit of `stage`, in as few pieces as leave the rows shared."""
    units = stage.stop - stage.start
    if len(pieces) > MOST_PIECES:
        pieces = _joined_by_kind(pieces)
    merged: list[Sets] = []
    for piece in pieces:
        new = unite(group(piece.units, piece.numbers, units), piece.rows, count)
        for at, old in enumerate(merged):
            if union_pins(old, new) <= max(MOST_GROWTH * (len(old.rows.ids) + len(new.rows.ids)), FEW_PINS):
                merged[at] = union(old, new, count)
                break
        else:
            merged.append(new)
    return merged


def _joined_by_kind(pieces: list[Reach]) -> list[Reach]:
    """All pieces whose rows are mostly shared as one, and all others as another."""
    kinds: dict[bool, list[Reach]] = defaultdict(list)
    for piece in pieces:
        kinds[len(piece.units) > MOST_GROWTH * (len(piece.rows.offsets) - 1)].append(piece)
    return [
        Reach(np.concatenate([each.units for each in kind]), *stacked([Sets(*each[1:]) for each in kind]))
        for kind in kinds.values()
    ]


def _disjoint(pieces: list[Sets], count: int) -> list[Sets]:
    """The piece with the most synapses stays whole. Each later one loses what those before it have."""
    found: list[Sets] = []
    for piece in sorted(pieces, key=lambda each: -int(each.sizes.sum())):
        for earlier in found:
            piece = difference(piece, earlier, count)
        found.append(piece)
    return found
