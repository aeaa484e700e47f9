"""Lower a circuit to bundles, working backward from the neurons, without listing synapses.

The *reach* of a unit is the set of neurons that it feeds. Units with the same reach share one row at every
stage, so the work follows the bundled size of the graph. A stage that several others read gets a *piece* of
its reach from each. Pieces are united, unless that would end the sharing, as for a convolution and a skip
connection. Then they stay apart, and all but one become an edge's extra bundles.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Details, Population
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.graph.storage.bundling import canonical
from torchhgp.graph.storage.rows import HostRows, group, offsets_of, singles
from torchhgp.graph.storage.unions import Sets, difference, stacked, union, union_pins, unite
from torchhgp.kernels.reading.unions_host import renumber
from torchhgp.models.circuit import Circuit, Projected, Stage, Sums
from torchhgp.models.convolutions import convolutions_of
from torchhgp.models.delays import delays_of
from torchhgp.runtime.threads import over_rows

MAX_UNION_GROWTH = 2  # two pieces stay apart if their union would store more than this many times their ids
ALWAYS_UNITED_PINS = 1 << 14  # a union this small costs less than keeping its pieces apart
MOST_PIECES = 16  # more pieces, as from a loop over slices, take too long to compare pair by pair


class ReachPiece(NamedTuple):
    """A piece of a stage's reach: its unit `units[i]` feeds the nodes in row `numbers[i]` of `rows`."""

    units: np.ndarray
    numbers: np.ndarray
    rows: HostRows


def lower(
    circuit: Circuit,
    rates: Mapping[str, np.ndarray],
    external_inputs: bool,
    unfolded_fan_in: dict[str, int] | None = None,
) -> Hypergraph:
    """The graph with an edge for each neuron that has targets. `rates` has a flat array a population."""
    populations = node_ranges(circuit)
    num_nodes = sum(each.size for each in circuit.populations)
    senders, (bundle_numbers, bundle_rows) = _bundles_by_sender(circuit, populations, num_nodes)

    # Each sender has one edge. Its first bundle is the edge's own, and any others are extra bundles.
    is_first = np.diff(senders, prepend=-1) > 0
    edge_numbers = is_first.cumsum() - 1
    neurons = senders[is_first]
    node_sizes = np.ones(num_nodes, np.int64)
    if external_inputs:
        node_sizes[: sum(each.size for each in circuit.populations if each.is_input)] = 0
    has_source = node_sizes[neurons] > 0
    node_rates = np.concatenate([np.zeros(0), *(rates[name] for name in populations)])
    bundles = Bundles(
        node_sizes=node_sizes,
        weights=node_rates[neurons],
        source_offsets=offsets_of(has_source),
        sources=neurons[has_source],
        edge_bundle=bundle_numbers[is_first],
        destination_offsets=bundle_rows.offsets,
        destinations=bundle_rows.ids,
        extra_edges=edge_numbers[~is_first],
        extra_bundles=bundle_numbers[~is_first],
        delays=delays_of(circuit, populations, neurons),
        convolutions=convolutions_of(circuit, populations, neurons),
    )
    details = Details(
        unfolded_fan_in or None, external_senders=neurons[~has_source] if external_inputs else None
    )
    return Hypergraph(canonical(bundles), populations, details=details)


def node_ranges(circuit: Circuit) -> dict[str, Population]:
    """The nodes that each population has in the graph."""
    populations = {}
    start = 0
    for population in circuit.populations:
        populations[population.name] = Population(start, start + population.size, population.shape)
        start += population.size
    return populations


def _bundles_by_sender(
    circuit: Circuit, populations: dict[str, Population], num_nodes: int
) -> tuple[np.ndarray, Sets]:
    """Sending nodes in rising order, and a bundle for each. A node recurs for each piece of its reach."""
    reaches = _reaches(circuit, populations, num_nodes)
    pieces = []
    senders_by_piece = [np.zeros(0, np.int64)]
    for population in circuit.populations:
        merged = _merge(reaches.pop(population, []), population, num_nodes)
        for piece in _disjoint(merged, num_nodes):
            with_targets = np.flatnonzero(piece.sizes)
            pieces.append(Sets(piece.numbers[with_targets], piece.rows))
            senders_by_piece.append(populations[population.name].start + with_targets)
    numbers, rows = stacked(pieces)
    senders = np.concatenate(senders_by_piece)
    order = senders.argsort(kind="stable")
    return senders[order], Sets(numbers[order], rows)


def _reaches(
    circuit: Circuit, populations: dict[str, Population], num_nodes: int
) -> dict[Stage, list[ReachPiece]]:
    """The pieces of each population's reach."""
    reaches: dict[Stage, list[ReachPiece]] = defaultdict(list)

    def add_reach(ids: np.ndarray, numbers: np.ndarray, rows: HostRows) -> None:
        """Note that the unit `ids[i]` feeds the nodes in row `numbers[i]`."""
        for stage, in_stage in circuit.locate(ids):
            reaches[stage].append(ReachPiece(ids[in_stage] - stage.start, numbers[in_stage], rows))

    for population in circuit.populations:
        start, stop, _ = populations[population.name]
        own_nodes = singles(np.arange(start, stop))
        for drive in population.drives.values():
            add_reach(drive, np.arange(population.size), own_nodes)
    # Only later stages read a stage, so its reach is complete when its turn comes.
    for stage in reversed(circuit.stages):
        if isinstance(stage, Sums):
            for numbers, rows in _merge(reaches.pop(stage, []), stage, num_nodes):
                add_reach(stage.inputs.ravel(), numbers.repeat(stage.inputs.shape[1]), rows)
        elif isinstance(stage, Projected):
            for numbers, rows in _merge(reaches.pop(stage, []), stage, num_nodes):
                # An input's reach is the union of the reaches of its outputs.
                row_of_input, outputs = stage.projection.fan_out(len(stage.inputs))
                over_rows(renumber, len(outputs.ids), outputs.ids, numbers)
                unions = unite(outputs, rows, num_nodes)
                add_reach(stage.inputs.ravel(), unions.numbers[row_of_input], unions.rows)
    return reaches


def _merge(pieces: list[ReachPiece], stage: Stage, num_nodes: int) -> list[Sets]:
    """The reach of `stage`, united into as few pieces as keep rows shared. Each has a set for every unit."""
    if len(pieces) > MOST_PIECES:
        pieces = _concatenate_alike(pieces)
    merged: list[Sets] = []
    for piece in pieces:
        new = unite(group(piece.units, piece.numbers, stage.size), piece.rows, num_nodes)
        for index, old in enumerate(merged):
            pins_apart = len(old.rows.ids) + len(new.rows.ids)
            if union_pins(old, new) <= max(MAX_UNION_GROWTH * pins_apart, ALWAYS_UNITED_PINS):
                merged[index] = union(old, new, num_nodes)
                break
        else:
            merged.append(new)
    return merged


def _concatenate_alike(pieces: list[ReachPiece]) -> list[ReachPiece]:
    """At most two pieces: one of all those whose units share their rows, and one of all others."""
    by_sharing: dict[bool, list[ReachPiece]] = defaultdict(list)
    for piece in pieces:
        num_rows = len(piece.rows.offsets) - 1
        by_sharing[len(piece.units) > MAX_UNION_GROWTH * num_rows].append(piece)
    concatenated = []
    for alike in by_sharing.values():
        numbers, rows = stacked([Sets(piece.numbers, piece.rows) for piece in alike])
        concatenated.append(ReachPiece(np.concatenate([piece.units for piece in alike]), numbers, rows))
    return concatenated


def _disjoint(pieces: list[Sets], num_nodes: int) -> list[Sets]:
    """The pieces with no synapse in two of them. A synapse stays in the largest piece that has it."""
    disjoint: list[Sets] = []
    for piece in sorted(pieces, key=lambda each: -int(each.sizes.sum())):
        for larger in disjoint:
            piece = difference(piece, larger, num_nodes)
        disjoint.append(piece)
    return disjoint
