"""A level of the search for the least time: clusters, with what each of them does in every step."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import contracted
from torchhgp.graph.storage.rows import HostRows, offsets_of, singles
from torchhgp.hardware.chips import Costs
from torchhgp.kernels.timing.step_loads_host import FIRST_SUM, SourcePins, TimedLevel
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.passes import per_bundle, sum_by, transpose
from torchhgp.search.preparation.clusters import affordable_pins
from torchhgp.search.problem import Problem

# A packet that is sent late keeps its receiver waiting, which the search does not see. So sending counts
# this many times. From 1 to 1.4 predicted times were level, and a simulated CNN gained; 2 slowed them all.
SENDING_WEIGHT = 1.25


def limits_of(problem: Problem) -> np.ndarray:
    """The limit of each column of `StepLoads.counts`. Outbound edges are the first of the sums."""
    names = "max_inbound", "max_incident", "max_routes", "max_outbound"
    sums = [limit for name, limit in problem.limits.items() if name in problem.sums]
    return np.array([*map(problem.constraints.capacity, names), *sums], np.int64)


def timed_level(problem: Problem, activity: Activity, costs: Costs, clusters: np.ndarray) -> TimedLevel:
    """The level whose nodes are these clusters of the problem's nodes.

    Where contraction leaves skips as edges of their own, counts may be too high, but never too low.
    """
    count = int(clusters.max()) + 1
    coarse, original_edges = _contracted(problem.graph, clusters, count)
    destinations = HostRows(coarse.destination_offsets, coarse.destinations)
    on_chip = problem.graph.node_sizes > 0
    sources, outbound = _source_pins(coarse, np.bincount(clusters, activity.rates * on_chip, count))
    groups = np.zeros(count, np.int64)
    groups[clusters] = problem.groups
    sums = [sum_by(sources.ids, sources.edges, count)]
    sums += [sum_by(clusters, problem.sums[name], count) for name in problem.limits if name in problem.sums]

    bundles = np.arange(len(destinations.offsets) - 1)
    packets = activity.delivered(original_edges, coarse.edge_bundle, singles(bundles), bundles, len(bundles))
    operations = activity.operations(clusters, count).astype(np.float32)
    unit = _time_unit(costs)
    sending_scale = SENDING_WEIGHT / unit
    return TimedLevel(
        destinations=destinations,
        inbound=transpose(*destinations, count),
        sources=sources,
        outbound=outbound,
        multiplicities=per_bundle(coarse),
        weights=per_bundle(coarse, coarse.weights),
        sums=np.column_stack([np.zeros((count, FIRST_SUM), np.int64), *sums]),
        groups=groups,
        synapse_times=operations * np.float32(costs.synapse_time / unit),
        packet_times=packets.astype(np.float32) * np.float32(costs.packet_in_time / unit),
        spikes=activity.fired(clusters, count, on_chip).astype(np.float32),
        update_times=(coarse.node_sizes * (costs.neuron_time * sending_scale)).astype(np.float32),
        spike_time=costs.spike_time * sending_scale,
        packet_out_time=costs.packet_out_time * sending_scale,
    )


def _time_unit(costs: Costs) -> float:
    """The level's unit of time, in seconds. It keeps the times of any chip within the range of float32."""
    receiving = max(costs.synapse_time, costs.packet_in_time)
    sending = max(costs.neuron_time, costs.spike_time, costs.packet_out_time)
    return max(receiving, sending) or 1.0


def _contracted(graph: Bundles, clusters: np.ndarray, count: int) -> tuple[Bundles, np.ndarray]:
    """The graph of clusters, and for each of its edges the edge of `graph` that it comes from."""
    # Contraction copies weights, so they can carry the edges' ids through it.
    numbered = graph._replace(weights=np.arange(len(graph.weights), dtype=np.float64))
    coarse = contracted(numbered, clusters, count, affordable_pins(graph))
    edges = coarse.weights.astype(np.int64)
    return coarse._replace(weights=graph.weights[edges]), edges


def _source_pins(graph: Bundles, rates: np.ndarray) -> tuple[SourcePins, SourcePins]:
    """The source pins by bundle, and by node. `rates` has each node's spikes a step."""
    source_counts = np.diff(graph.source_offsets)
    num_bundles = len(graph.destination_offsets) - 1
    keys = graph.sources.astype(np.int64) * num_bundles + graph.edge_bundle.repeat(source_counts)
    keys, pairs, edges = np.unique(keys, return_inverse=True, return_counts=True)
    nodes, bundles = (each.astype(np.int32) for each in np.divmod(keys, max(num_bundles, 1)))

    # The sources of an edge share its weight equally, and a spike sends at most one packet on each edge.
    weight_per_source = graph.weights / np.maximum(source_counts, 1)
    weights = np.bincount(pairs, weight_per_source.repeat(source_counts), len(keys))
    packets = np.divide(weights, rates[nodes], out=np.zeros(len(keys)), where=rates[nodes] > 0)
    packets = np.minimum(packets, edges)

    order = bundles.argsort(kind="stable")
    bundle_offsets = offsets_of(np.bincount(bundles, minlength=num_bundles))
    node_offsets = offsets_of(np.bincount(nodes, minlength=len(rates)))
    by_bundle = SourcePins(bundle_offsets, nodes[order], edges[order], packets[order])
    return by_bundle, SourcePins(node_offsets, bundles, edges, packets)
