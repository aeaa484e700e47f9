"""Cut the inbound edges of wide nodes into runs, each of which goes to a relay. It lists no synapse.

Edges are cut in the order of their ids, which in a model is that of channels. *Twins*, nodes with the same
inbound bundles, are cut at the same places. So their relays are twins too, and bundles stay shared.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import canonical, distinct_sets, memberships
from torchhgp.graph.storage.rows import Rows, group, offsets_of, select
from torchhgp.graph.storage.unions import Sets, stacked
from torchhgp.runtime.memory import require_memory

DIRECT = 4  # a node's skips pass by its relays, if they take at most one in this many of its inputs
ENTRY_BYTES = 64  # for each id of the lists below, with their keys and orders


class _Uses(NamedTuple):
    """Bundles, once as the first of their edges and once as extras."""

    nodes: Rows
    members: Rows  # positions in `memberships`, in the order of their edges
    is_extra: np.ndarray


class _Cuts(NamedTuple):
    """The runs of all classes of twins, class after class."""

    offsets: np.ndarray  # [classes + 1]
    keys: np.ndarray  # class × edges + a run's first edge
    edges: Rows  # of each run
    rates: np.ndarray
    breaks: np.ndarray  # for each of `_Uses.members`, whether some class has it in a new run


class Relayed(NamedTuple):
    bundles: Bundles
    parents: np.ndarray  # the node that each new relay feeds
    inputs: Sets  # the edges that reach it


def with_relays(bundles: Bundles, limit: int, relay_fan_in: int) -> Relayed | None:
    """One layer of relays before the nodes with over `limit` inbound edges, or None if there are none."""
    count, (edges, _), uses = len(bundles.node_sizes), memberships(bundles), _uses(bundles)
    pin_use = _owners(uses.nodes)
    pins, extra = np.diff(uses.members.offsets)[pin_use], uses.is_extra[pin_use]
    fan_in = np.bincount(uses.nodes.ids, pins, count)
    is_wide = fan_in > limit
    if not is_wide.any():
        return None
    direct = DIRECT * np.bincount(uses.nodes.ids[extra], pins[extra], count) <= limit
    relayed = is_wide[uses.nodes.ids] & ~(extra & direct[uses.nodes.ids])
    wide = np.flatnonzero(is_wide)
    inbound = select(group(uses.nodes.ids[relayed], pin_use[relayed], count), wide)
    class_uses, classes = distinct_sets(inbound, len(uses.is_extra))
    cuts = _cuts(class_uses, uses.members, edges, bundles.weights, relay_fan_in)

    # Relays are numbered by run, then class, then node: those that can share a core lie together.
    runs = np.diff(cuts.offsets)[classes]
    firsts, owner = offsets_of(runs), np.arange(len(wide)).repeat(runs)
    run = np.arange(len(owner)) - firsts[owner]
    order = np.lexsort((classes[owner], run))
    relay_ids = count + order.argsort()

    # The edges of a bundle between two breaks go to the same relays, and are a bundle again.
    starts = np.flatnonzero(cuts.breaks)
    use = uses.members.offsets.searchsorted(starts, "right") - 1
    require_memory(ENTRY_BYTES * int(np.diff(uses.nodes.offsets)[use].sum()), "Splitting the fan-in")
    rows = select(uses.nodes, use)
    moved = np.flatnonzero(select(uses.nodes._replace(ids=relayed.astype(np.int32)), use).ids)
    node = (is_wide.cumsum() - 1)[rows.ids[moved]]
    keys = classes[node].astype(np.int64) * len(edges) + edges[uses.members.ids[starts]][_owners(rows)[moved]]
    rows.ids[moved] = relay_ids[
        firsts[node] + cuts.keys.searchsorted(keys, "right") - 1 - cuts.offsets[classes[node]]
    ]
    numbers = np.empty(len(edges), np.int32)
    numbers[uses.members.ids] = cuts.breaks.cumsum() - 1

    parents, added, old = wide[owner[order]], len(owner), len(bundles.weights)
    numbers, rows = stacked(
        [Sets(numbers, rows), Sets(np.arange(added), Rows(np.arange(added + 1), parents.astype(np.int32)))]
    )
    heard = (cuts.offsets[classes[owner]] + run)[order]
    split = Bundles(
        np.append(bundles.node_sizes, np.ones(added, np.int64)),
        np.append(bundles.weights, cuts.rates[heard]),
        np.append(bundles.source_offsets, len(bundles.sources) + 1 + np.arange(added)),
        np.append(bundles.sources, count + np.arange(added)),
        np.append(numbers[:old], numbers[len(edges) :]),
        *rows,
        bundles.extra_edges,
        numbers[old : len(edges)],
    )
    return Relayed(canonical(split), parents, Sets(heard, cuts.edges))


def _uses(bundles: Bundles) -> _Uses:
    edges, members = memberships(bundles)
    is_extra = np.arange(len(edges)) >= len(bundles.weights)
    keys, numbers = np.unique(2 * members.astype(np.int64) + is_extra, return_inverse=True)
    return _Uses(
        select(Rows(bundles.destination_offsets, bundles.destinations), keys // 2),
        group(numbers.astype(np.int32), np.arange(len(edges), dtype=np.int32), len(keys)),
        keys % 2 == 1,
    )


def _cuts(class_uses: Rows, members: Rows, edges: np.ndarray, weights: np.ndarray, most: int) -> _Cuts:
    """Each class's edges in the fewest runs of at most `most`, all about as long."""
    require_memory(ENTRY_BYTES * int(np.diff(members.offsets)[class_uses.ids].sum()), "Splitting the fan-in")
    places = select(members._replace(ids=np.arange(len(edges), dtype=np.int32)), class_uses.ids)
    places = Rows(places.offsets[class_uses.offsets], places.ids)
    owner, lengths, edge = _owners(places), np.diff(places.offsets), edges[members.ids[places.ids]]
    keys = owner.astype(np.int64) * len(edges) + edge
    order = keys.argsort(kind="stable")
    offsets = offsets_of(-(-lengths // most))
    rank = np.arange(len(order)) - places.offsets[owner]
    sorted_runs = offsets[owner] + rank * np.diff(offsets)[owner] // lengths[owner]
    runs = np.empty_like(sorted_runs)
    runs[order] = sorted_runs
    breaks = np.zeros(len(edges), np.bool_)
    breaks[members.offsets[:-1]] = breaks[places.ids[np.diff(runs, prepend=-1) != 0]] = True
    with np.errstate(divide="ignore"):
        silent = np.bincount(runs, np.log1p(-np.minimum(weights[edge], 1)))
    of_runs = Rows(offsets_of(np.bincount(runs)), edge[order])
    return _Cuts(offsets, keys[order[of_runs.offsets[:-1]]], of_runs, 0.0 - np.expm1(silent), breaks)


def _owners(rows: Rows) -> np.ndarray:
    return np.arange(len(rows.offsets) - 1, dtype=np.int32).repeat(np.diff(rows.offsets))
