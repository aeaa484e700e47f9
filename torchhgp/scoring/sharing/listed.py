"""The *listed* synapses of a graph: those that a core stores one by one, since no shared kernel has them."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.convolutions import Convolution
from torchhgp.graph.storage.bundling import canonical, memberships, stored_rows
from torchhgp.graph.storage.rows import HostRows, offsets_of, select
from torchhgp.graph.storage.unions import Sets, stacked
from torchhgp.hardware.constraints import Constraints


def shared_convolutions(bundles: Bundles, constraints: Constraints) -> tuple[Convolution, ...]:
    """The convolutions that are shared under these constraints."""
    return bundles.convolutions if constraints.share_kernels else ()


def can_share(bundles: Bundles, constraints: Constraints) -> bool:
    """Whether there are kernels that the chip could share, and that these constraints do not."""
    has_sharing = constraints.chip is not None and constraints.chip.sharing is not None
    return has_sharing and bool(bundles.convolutions) and not constraints.share_kernels


def listed_synapses(bundles: Bundles, constraints: Constraints) -> Bundles:
    """The same nodes and edges, less the synapses of shared convolutions. O(bundled pins)."""
    convolutions = shared_convolutions(bundles, constraints)
    if not convolutions:
        return bundles

    edges, numbers = memberships(bundles)
    rows = stored_rows(bundles)
    is_left = np.ones(len(edges), np.bool_)
    pieces, members = [], []
    for first_edge, edges_stop in sorted({(each.first_edge, each.edges_stop) for each in convolutions}):
        is_shared = np.zeros(len(bundles.node_sizes), np.bool_)
        for each in convolutions:
            is_shared[each.receivers] |= (each.first_edge, each.edges_stop) == (first_edge, edges_stop)
        is_sender = (first_edge <= edges) & (edges < edges_stop)
        is_left &= ~is_sender
        members.append(np.flatnonzero(is_sender))
        pieces.append(_without(rows, numbers[is_sender], is_shared))
    members.append(np.flatnonzero(is_left))
    pieces.append(_without(rows, numbers[is_left], np.zeros(len(bundles.node_sizes), np.bool_)))

    united = stacked(pieces)
    numbers = np.empty_like(numbers)
    numbers[np.concatenate(members)] = united.numbers
    first_bundles, extra_bundles = np.split(numbers, [len(bundles.weights)])
    return canonical(_with_bundles(bundles, united.rows, first_bundles, extra_bundles))


def _without(rows: HostRows, numbers: np.ndarray, is_dropped: np.ndarray) -> Sets:
    """The rows with these numbers, less the dropped nodes."""
    used, new_numbers = np.unique(numbers, return_inverse=True)
    chosen = select(rows, used)
    stays = ~is_dropped[chosen.ids]
    return Sets(new_numbers, HostRows(offsets_of(stays)[chosen.offsets], chosen.ids[stays]))


def _with_bundles(bundles: Bundles, rows: HostRows, firsts: np.ndarray, extras: np.ndarray) -> Bundles:
    """An edge with extra bundles may have no empty one, so an extra bundle replaces an empty first one."""
    lengths = rows.lengths
    extra_edges, extras = bundles.extra_edges[lengths[extras] > 0], extras[lengths[extras] > 0]
    moves_up = (np.diff(extra_edges, prepend=-1) > 0) & (lengths[firsts[extra_edges]] == 0)
    firsts[extra_edges[moves_up]] = extras[moves_up]
    return bundles._replace(
        edge_bundle=firsts,
        destination_offsets=rows.offsets,
        destinations=rows.ids,
        extra_edges=extra_edges[~moves_up],
        extra_bundles=extras[~moves_up],
        convolutions=(),
    )
