"""Which nodes spike in each step, and what the edges then carry."""

from itertools import pairwise

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import HostRows, group, select
from torchhgp.graph.storage.spikes import Spikes
from torchhgp.kernels.scoring.deliveries_host import WeightedRows, deliver
from torchhgp.runtime.threads import split_rows

DELIVERY_COST = 20  # nanoseconds a pin; it sets how many rows one call of the kernel takes


class Activity:
    """The spikes of a graph's nodes, and their sums over any parts, as float64 [parts, steps].

    Without a recording there is one step, in which each node spikes at its mean rate. An edge with no source
    carries its weight in every step. One thread makes each sum, so that its order is fixed.

    Attributes:
        rates: each node's mean spikes a step. An edge's weight is shared evenly among its sources, and a
            node's rate is its largest share. A node with no edge has its rate in the recording.
        steps, nodes, counts: an entry for each node that spikes in a step, by step and then by node.
    """

    def __init__(self, bundles: Bundles, spikes: Spikes | None) -> None:
        self.bundles = bundles
        num_nodes = len(bundles.node_sizes)
        num_sources = np.diff(bundles.source_offsets)
        pin_rates = (bundles.weights / np.maximum(num_sources, 1)).repeat(num_sources)
        self.rates = np.zeros(num_nodes)
        if spikes is not None:
            self.rates += np.bincount(spikes.nodes, spikes.counts, num_nodes) / spikes.num_steps
            self.rates[bundles.sources] = 0
        np.maximum.at(self.rates, bundles.sources, pin_rates)
        self._shares = np.ones(len(pin_rates))  # for each source pin, the share of its node's spikes
        if spikes is None:
            np.divide(pin_rates, self.rates[bundles.sources], out=self._shares, where=pin_rates > 0)
            self._shares[pin_rates == 0] = 0
            spikes = Spikes(np.array([0, num_nodes]), np.arange(num_nodes, dtype=np.int32), self.rates)
        self.num_steps = spikes.num_steps
        self.steps = spikes.steps()
        self.nodes = spikes.nodes
        self.counts = spikes.counts.astype(np.float64)

    def fired(self, parts: np.ndarray, num_parts: int, factors: np.ndarray) -> np.ndarray:
        """The spikes that the nodes of each part fire, each times its node's factor."""
        cells = parts[self.nodes].astype(np.int64) * self.num_steps + self.steps
        sums = _float_sums(cells, self.counts * factors[self.nodes], num_parts * self.num_steps)
        return sums.reshape(num_parts, self.num_steps)

    def per_spike(self, edge_values: np.ndarray) -> np.ndarray:
        """For each node, the sum of the values of the edges that one spike of it takes: [nodes]."""
        pin_values = edge_values.repeat(np.diff(self.bundles.source_offsets)) * self._shares
        return _float_sums(self.bundles.sources, pin_values, len(self.rates))

    def operations(self, parts: np.ndarray, num_parts: int, phases: np.ndarray | None = None) -> np.ndarray:
        """The synaptic operations of each part. For `phases`, see `delivered`."""
        edges, edge_bundles = memberships(self.bundles)
        destinations = HostRows(self.bundles.destination_offsets, self.bundles.destinations)
        return self.delivered(edges, edge_bundles, destinations, parts, num_parts, phases)

    def delivered(
        self,
        edges: np.ndarray,
        edge_rows: np.ndarray,
        receivers: HostRows,
        parts: np.ndarray,
        num_parts: int,
        phases: np.ndarray | None = None,
    ) -> np.ndarray:
        """The spikes that arrive in each part, if `edges[i]` goes to all of row `edge_rows[i]` of receivers.

        `phases` splits the steps: it has a small integer for each entry of `counts`, and the result is then
        [parts, phases, steps].
        """
        num_phases = 1 if phases is None else int(phases.max(initial=0)) + 1
        totals = np.zeros((num_parts, num_phases * self.num_steps))
        parts = parts.astype(np.int32)
        senders = self._senders(edges, edge_rows, len(receivers.offsets) - 1)
        fired = self._spikes_by_node(phases)
        for start, stop in pairwise(split_rows(receivers.offsets, cost=DELIVERY_COST).tolist()):
            deliver(start, stop, totals, parts, receivers, senders, fired)
        return totals if phases is None else totals.reshape(num_parts, num_phases, self.num_steps)

    def _senders(self, edges: np.ndarray, edge_rows: np.ndarray, num_rows: int) -> WeightedRows:
        """The sources of each row's edges, with their shares. The host sends the edges that have none."""
        bundles = self.bundles
        host = len(self.rates)
        pins = select(
            HostRows(bundles.source_offsets, np.arange(len(bundles.sources), dtype=np.int32)), edges
        )
        num_sources = np.diff(pins.offsets)
        from_host = np.flatnonzero(num_sources == 0)
        return _weighted_rows(
            rows=np.append(edge_rows.repeat(num_sources), edge_rows[from_host]),
            ids=np.append(bundles.sources[pins.ids], np.full(len(from_host), host)),
            values=np.append(self._shares[pins.ids], bundles.weights[edges[from_host]]),
            num_rows=num_rows,
        )

    def _spikes_by_node(self, phases: np.ndarray | None) -> WeightedRows:
        """Each node's steps and spikes. The host is a node past the last, and spikes as each step starts."""
        host = len(self.rates)
        steps = self.steps if phases is None else phases * self.num_steps + self.steps
        return _weighted_rows(
            rows=np.append(self.nodes, np.full(self.num_steps, host)),
            ids=np.append(steps, np.arange(self.num_steps)),
            values=np.append(self.counts, np.ones(self.num_steps)),
            num_rows=host + 1,
        )


def _weighted_rows(rows: np.ndarray, ids: np.ndarray, values: np.ndarray, num_rows: int) -> WeightedRows:
    offsets, order = group(rows.astype(np.int32), np.arange(len(rows), dtype=np.int32), num_rows)
    return WeightedRows(offsets, ids[order].astype(np.int32), values[order])


def _float_sums(keys: np.ndarray, values: np.ndarray, num_keys: int) -> np.ndarray:
    """`np.bincount`, which by itself returns integers where there are no keys."""
    return np.bincount(keys, values, num_keys).astype(np.float64, copy=False)
