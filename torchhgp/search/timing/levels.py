"""A level of the search for the least time: clusters, with what each of them does in every step."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import contracted
from torchhgp.graph.storage.rows import Rows, offsets_of, singles
from torchhgp.hardware.chips import Costs
from torchhgp.kernels.timing.step_loads_host import FIRST_SUM, Outlets, TimedLevel
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.passes import per_bundle, sum_by, transpose
from torchhgp.search.preparation.clusters import FEW_PINS, MOST_GROWTH
from torchhgp.search.problem import Problem

# A packet that is sent late keeps its receiver waiting, which the search does not see. So sending counts
# this many times. From 1 to 1.4 predicted times were level, and a simulated CNN gained; 2 slowed them all.
SENDING_WEIGHT = 1.25


def limits_of(problem: Problem) -> np.ndarray:
    """The limit of each column of counts. Outbound edges are the first sum."""
    names = "max_inbound", "max_incident", "max_routes", "max_outbound"
    sums = [limit for name, limit in problem.limits.items() if name in problem.sums]
    return np.array([*map(problem.constraints.capacity, names), *sums], np.int64)


def _time_unit(costs: Costs) -> float:
    """In seconds. It keeps the times of any chip within the range of float32."""
    times = (
        costs.synapse_time,
        costs.packet_in_time,
        costs.neuron_time,
        costs.spike_time,
        costs.packet_out_time,
    )
    return max(times) or 1.0


def timed_level(problem: Problem, activity: Activity, costs: Costs, clusters: np.ndarray) -> TimedLevel:
    """`clusters` has each node's. Where skips are left as edges of their own, counts are never too low."""
    graph, count, unit = problem.graph, int(clusters.max()) + 1, _time_unit(costs)
    coarse, edges = _contracted(graph, clusters, count)
    sending = SENDING_WEIGHT / unit
    destinations, on_chip = Rows(coarse.destination_offsets, coarse.destinations), graph.node_sizes > 0
    bundles = np.arange(len(destinations.offsets) - 1)
    carried = activity.delivered(edges, coarse.edge_bundle, singles(bundles), bundles, len(bundles))
    senders, outlets = _outlets(coarse, np.bincount(clusters, activity.rates * on_chip, count))
    sums = [sum_by(clusters, problem.sums[name], count) for name in problem.limits if name in problem.sums]
    outbound, groups = sum_by(senders.ids, senders.edges, count), np.zeros(count, np.int64)
    groups[clusters] = problem.groups
    return TimedLevel(
        destinations,
        transpose(*destinations, count),
        senders,
        outlets,
        multiplicities=per_bundle(coarse),
        weights=per_bundle(coarse, coarse.weights),
        sums=np.column_stack([np.zeros((count, FIRST_SUM), np.int64), outbound, *sums]),
        groups=groups,
        work=activity.operations(clusters, count).astype(np.float32) * np.float32(costs.synapse_time / unit),
        packets=carried.astype(np.float32) * np.float32(costs.packet_in_time / unit),
        fired=activity.fired(clusters, count, on_chip).astype(np.float32),
        updates=(coarse.node_sizes * (costs.neuron_time * sending)).astype(np.float32),
        spike_time=costs.spike_time * sending,
        packet_out_time=costs.packet_out_time * sending,
    )


def _contracted(graph: Bundles, clusters: np.ndarray, count: int) -> tuple[Bundles, np.ndarray]:
    """The graph of clusters, and the edge of `graph` that each of its edges is, or is an extra bundle of."""
    numbered = graph._replace(weights=np.arange(len(graph.weights), dtype=np.float64))
    coarse = contracted(numbered, clusters, count, max(MOST_GROWTH * len(graph.destinations), FEW_PINS))
    edges = coarse.weights.astype(np.int64)
    return coarse._replace(weights=graph.weights[edges]), edges


def _outlets(graph: Bundles, rates: np.ndarray) -> tuple[Outlets, Outlets]:
    """The pairs of a node and a bundle that it sends to: by bundle, and by node."""
    lengths, num_bundles = np.diff(graph.source_offsets), len(graph.destination_offsets) - 1
    keys = graph.sources.astype(np.int64) * num_bundles + graph.edge_bundle.repeat(lengths)
    keys, pairs, edges = np.unique(keys, return_inverse=True, return_counts=True)
    nodes, bundles = (each.astype(np.int32) for each in np.divmod(keys, max(num_bundles, 1)))
    sent = np.bincount(pairs, (graph.weights / np.maximum(lengths, 1)).repeat(lengths), len(keys))
    shares = np.minimum(np.divide(sent, rates[nodes], out=np.zeros(len(keys)), where=rates[nodes] > 0), edges)
    order, by_bundle = bundles.argsort(kind="stable"), offsets_of(np.bincount(bundles, minlength=num_bundles))
    return (
        Outlets(by_bundle, nodes[order], edges[order], shares[order]),
        Outlets(offsets_of(np.bincount(nodes, minlength=len(rates))), bundles, edges, shares),
    )
