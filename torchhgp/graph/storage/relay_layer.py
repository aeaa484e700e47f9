"""Add one layer of relays before the *wide* nodes, which have too many inbound edges. It lists no synapse.

A wide node's inbound edges are cut into *runs*, and each run goes to a relay that feeds the node. They are
cut in the order of their ids, which in a model is that of channels. Twins, which are nodes with the same
inbound bundles, are cut at the same places. So their relays are twins too, and bundles stay shared.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import canonical, memberships, stored_rows
from torchhgp.graph.storage.row_store import deduplicate
from torchhgp.graph.storage.rows import (
    HostRows,
    concatenate,
    group,
    offsets_of,
    row_of_each_id,
    select,
    singles,
)
from torchhgp.graph.storage.unions import Sets, stacked
from torchhgp.runtime.memory import require_memory

# Skip connections bypass a node's relays if they take at most this share of its limit. Relays need the rest.
MAX_DIRECT_SKIP_SHARE = 0.25
ENTRY_BYTES = 64  # Each id of the longest lists here takes about this much, with its keys and orders.


class RelayLayer(NamedTuple):
    """A graph with one more layer of relays, which are its last nodes and have its last edges."""

    bundles: Bundles
    targets: np.ndarray  # [relays]: the node that each relay feeds
    inputs: Sets  # the edges that reach each relay


class _BundleRoles(NamedTuple):
    """The bundles, listed once for each *role* that they play.

    A bundle may be the first bundle of some edges, and an extra bundle of others. The two roles are kept
    apart because extra bundles are skip connections, which may bypass the relays.
    """

    nodes: HostRows  # the destinations of each role
    members: HostRows  # the memberships of each role, in edge order, as positions in `memberships`
    edges: np.ndarray  # [memberships]: the edge of each of `members.ids`
    is_extra: np.ndarray  # [roles]


class _InputRuns(NamedTuple):
    """The runs of all classes, one class after another. A *class* is a set of wide nodes that are twins."""

    offsets: np.ndarray  # [classes + 1]
    keys: np.ndarray  # [runs], rising: the run's class × memberships + its first edge
    edges: HostRows  # the edges of each run
    rates: np.ndarray  # [runs]: the chance that any of the run's edges spikes in a step
    is_cut: np.ndarray  # [memberships], in the order of `members.ids`: whether a role or a run starts there


def add_relay_layer(bundles: Bundles, limit: int, relay_fan_in: int) -> RelayLayer | None:
    """Put relays before the nodes with over `limit` inbound edges. Returns None if there is no such node."""
    num_nodes = len(bundles.node_sizes)
    roles = _bundle_roles(bundles)
    pin_nodes = roles.nodes.ids
    pin_roles = row_of_each_id(roles.nodes.offsets, np.int32)
    synapses = roles.members.lengths[pin_roles]
    is_wide = np.bincount(pin_nodes, synapses, num_nodes) > limit
    if not is_wide.any():
        return None
    is_skip = roles.is_extra[pin_roles]
    keeps_skips = (
        np.bincount(pin_nodes[is_skip], synapses[is_skip], num_nodes) <= MAX_DIRECT_SKIP_SHARE * limit
    )
    is_relayed = is_wide[pin_nodes] & ~(is_skip & keeps_skips[pin_nodes])

    wide_nodes = np.flatnonzero(is_wide)
    inbound_roles = select(group(pin_nodes[is_relayed], pin_roles[is_relayed], num_nodes), wide_nodes)
    classes, roles_of_classes = deduplicate(inbound_roles, len(roles.is_extra))
    runs = _cut_into_runs(roles_of_classes, roles, bundles.weights, relay_fan_in)

    # A wide node gets a relay for each run of its class. Relays are listed by node, but are numbered by
    # the rank of their run, then by class, then by node. So those that can share a core lie together.
    first_relays = offsets_of(np.diff(runs.offsets)[classes])
    owners = row_of_each_id(first_relays)
    ranks = np.arange(len(owners)) - first_relays[owners]
    order = np.lexsort((classes[owners], ranks))
    relay_ids = num_nodes + order.argsort()
    relay_runs = (runs.offsets[classes[owners]] + ranks)[order]
    targets = wide_nodes[owners[order]]

    # A role's edges between two cuts go to the same relays, and so form a new bundle.
    cuts = np.flatnonzero(runs.is_cut)
    cut_roles = roles.members.offsets.searchsorted(cuts, "right") - 1
    require_memory(ENTRY_BYTES * int(roles.nodes.lengths[cut_roles].sum()), "Splitting the fan-in")
    rows = select(roles.nodes, cut_roles)
    numbers = np.empty(len(roles.edges), np.int32)
    numbers[roles.members.ids] = runs.is_cut.cumsum() - 1

    # Each relayed pin of a new bundle moves to its node's relay for the run of the bundle's first edge.
    moved = np.flatnonzero(select(roles.nodes._replace(ids=is_relayed.astype(np.int32)), cut_roles).ids)
    moved_owners = (is_wide.cumsum() - 1)[rows.ids[moved]]
    first_edges = roles.edges[cuts][row_of_each_id(rows.offsets, np.int32)[moved]]
    keys = classes[moved_owners].astype(np.int64) * len(roles.edges) + first_edges
    moved_ranks = runs.keys.searchsorted(keys, "right") - 1 - runs.offsets[classes[moved_owners]]
    rows.ids[moved] = relay_ids[first_relays[moved_owners] + moved_ranks]

    extended = _append_relays(bundles, Sets(numbers, rows), targets, runs.rates[relay_runs])
    return RelayLayer(canonical(extended), targets, Sets(relay_runs, runs.edges))


def _bundle_roles(bundles: Bundles) -> _BundleRoles:
    member_edges, member_bundles = memberships(bundles)
    members = np.arange(len(member_edges), dtype=np.int32)
    is_extra = members >= len(bundles.weights)
    # A role's key is its bundle, with one more bit that marks the role of an extra bundle.
    keys, member_roles = np.unique(member_bundles.astype(np.int64) << 1 | is_extra, return_inverse=True)
    by_role = group(member_roles.astype(np.int32), members, len(keys))
    return _BundleRoles(
        nodes=select(stored_rows(bundles), keys >> 1),
        members=by_role,
        edges=member_edges[by_role.ids],
        is_extra=keys & 1 == 1,
    )


def _cut_into_runs(
    roles_of_classes: HostRows, roles: _BundleRoles, weights: np.ndarray, longest: int
) -> _InputRuns:
    """Cut each class's inbound edges into the fewest runs of at most `longest` edges, all about as long."""
    num_members = len(roles.edges)
    num_inputs = int(roles.members.lengths[roles_of_classes.ids].sum())
    require_memory(ENTRY_BYTES * num_inputs, "Splitting the fan-in")
    # An input is an inbound edge of a class, and is given by its position in `roles.members.ids`.
    inputs = concatenate(roles.members._replace(ids=np.arange(num_members, dtype=np.int32)), roles_of_classes)
    classes = row_of_each_id(inputs.offsets, np.int32)
    edges = roles.edges[inputs.ids]
    keys = classes.astype(np.int64) * num_members + edges
    order = keys.argsort(kind="stable")

    num_runs = -(-inputs.lengths // longest)
    offsets = offsets_of(num_runs)
    ranks = np.arange(num_inputs) - inputs.offsets[classes]
    runs = np.empty(num_inputs, np.int64)
    runs[order] = offsets[classes] + ranks * num_runs[classes] // inputs.lengths[classes]

    is_cut = np.zeros(num_members, np.bool_)
    is_cut[roles.members.offsets[:-1]] = True
    is_cut[inputs.ids[np.diff(runs, prepend=-1) != 0]] = True
    with np.errstate(divide="ignore"):
        log_chance_of_silence = np.bincount(runs, np.log1p(-np.minimum(weights[edges], 1)))
    rates = 0.0 - np.expm1(log_chance_of_silence)  # A plain minus would give negative zeros.
    run_edges = HostRows(offsets_of(np.bincount(runs)), edges[order])
    return _InputRuns(offsets, keys[order[run_edges.offsets[:-1]]], run_edges, rates, is_cut)


def _append_relays(bundles: Bundles, destinations: Sets, targets: np.ndarray, rates: np.ndarray) -> Bundles:
    """`bundles` with new `destinations` for its memberships, and with a node and an edge for each relay."""
    num_edges, num_members = len(bundles.weights), len(destinations.numbers)
    relays = np.arange(len(targets))
    numbers, rows = stacked([destinations, Sets(relays, singles(targets))])
    return Bundles(
        node_sizes=np.append(bundles.node_sizes, np.ones(len(relays), np.int64)),
        weights=np.append(bundles.weights, rates),
        source_offsets=np.append(bundles.source_offsets, len(bundles.sources) + 1 + relays),
        sources=np.append(bundles.sources, len(bundles.node_sizes) + relays),
        edge_bundle=np.append(numbers[:num_edges], numbers[num_members:]),
        destination_offsets=rows.offsets,
        destinations=rows.ids,
        extra_edges=bundles.extra_edges,
        extra_bundles=numbers[num_edges:num_members],
    )
