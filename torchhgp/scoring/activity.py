"""Who spikes in each step, and what edges then carry. Without a recording, one step has the mean rates."""

from itertools import pairwise

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.rows import Rows, group, select
from torchhgp.graph.storage.spikes import Spikes
from torchhgp.kernels.scoring.deliveries_host import Weighted, deliver
from torchhgp.runtime.threads import split_rows

DELIVERY_COST = 20  # nanoseconds a pin


class Activity:
    """Sums over it are float64 [labels, steps]. One thread makes them, so that their order is fixed.

    An edge with no source carries its weight in every step.

    Attributes:
        rates: each node's spikes a step, by the heaviest of its edges or, with none, by the recording.
        steps, nodes, counts: the spikes, by step and then by node.
    """

    def __init__(self, bundles: Bundles, spikes: Spikes | None) -> None:
        self.bundles, num_nodes, lengths = bundles, len(bundles.node_sizes), np.diff(bundles.source_offsets)
        pin_rates = (bundles.weights / np.maximum(lengths, 1)).repeat(lengths)
        self.rates = np.zeros(num_nodes)
        if spikes is not None:
            self.rates += np.bincount(spikes.nodes, spikes.counts, num_nodes) / spikes.num_steps
            self.rates[bundles.sources] = 0
        np.maximum.at(self.rates, bundles.sources, pin_rates)
        self._factors = np.ones(len(pin_rates))  # the share of a source's spikes that take this edge
        if spikes is None:
            np.divide(pin_rates, self.rates[bundles.sources], out=self._factors, where=pin_rates > 0)
            self._factors[pin_rates == 0] = 0
            spikes = Spikes(np.array([0, num_nodes]), np.arange(num_nodes, dtype=np.int32), self.rates)
        self.num_steps, self.steps = spikes.num_steps, spikes.steps()
        self.nodes, self.counts = spikes.nodes, spikes.counts.astype(np.float64)

    def fired(self, labels: np.ndarray, count: int, factors: np.ndarray) -> np.ndarray:
        """The spikes of the nodes with each label, each times its node's factor."""
        cells = labels[self.nodes].astype(np.int64) * self.num_steps + self.steps
        sums = _sums(cells, self.counts * factors[self.nodes], count * self.num_steps)
        return sums.reshape(count, self.num_steps)

    def per_spike(self, amounts: np.ndarray) -> np.ndarray:
        """For each node, the sum of the `amounts` of the edges that a spike of it takes."""
        amounts = amounts.repeat(np.diff(self.bundles.source_offsets)) * self._factors
        return _sums(self.bundles.sources, amounts, len(self.rates))

    def operations(self, labels: np.ndarray, count: int, phases: np.ndarray | None = None) -> np.ndarray:
        """The synaptic operations of the nodes with each label."""
        rows = Rows(self.bundles.destination_offsets, self.bundles.destinations)
        return self.delivered(*memberships(self.bundles), rows, labels, count, phases)

    def delivered(
        self,
        edges: np.ndarray,
        numbers: np.ndarray,
        rows: Rows,
        labels: np.ndarray,
        count: int,
        phases: np.ndarray | None = None,
    ) -> np.ndarray:
        """What arrives under each label, if `edges[i]` goes to every id in the row `numbers[i]`.

        With `phases`, a small integer for each of `counts`, it is [labels, phases, steps].
        """
        num_phases = 1 if phases is None else int(phases.max(initial=0)) + 1
        totals, labels = np.zeros((count, num_phases * self.num_steps)), labels.astype(np.int32)
        senders, fired = self._senders(edges, numbers, len(rows.offsets) - 1), self._by_node(phases)
        for start, stop in pairwise(split_rows(rows.offsets, cost=DELIVERY_COST).tolist()):
            deliver(start, stop, totals, labels, *rows, senders, fired)
        return totals if phases is None else totals.reshape(count, num_phases, self.num_steps)

    def _senders(self, edges: np.ndarray, numbers: np.ndarray, num_rows: int) -> Weighted:
        """The sources of each row's edges. A node past the last stands in where there is none."""
        bundles = self.bundles
        pins = select(Rows(bundles.source_offsets, np.arange(len(bundles.sources), dtype=np.int32)), edges)
        lengths = np.diff(pins.offsets)
        return _grouped(
            np.append(numbers.repeat(lengths), numbers[lengths == 0]),
            np.append(bundles.sources[pins.ids], np.full(np.count_nonzero(lengths == 0), len(self.rates))),
            np.append(self._factors[pins.ids], bundles.weights[edges[lengths == 0]]),
            num_rows,
        )

    def _by_node(self, phases: np.ndarray | None) -> Weighted:
        """The node past the last spikes at the start of every step."""
        columns = self.steps if phases is None else phases * self.num_steps + self.steps
        return _grouped(
            np.append(self.nodes, np.full(self.num_steps, len(self.rates))),
            np.append(columns, np.arange(self.num_steps)),
            np.append(self.counts, np.ones(self.num_steps)),
            len(self.rates) + 1,
        )


def _grouped(keys: np.ndarray, ids: np.ndarray, values: np.ndarray, count: int) -> Weighted:
    offsets, order = group(keys.astype(np.int32), np.arange(len(keys), dtype=np.int32), count)
    return Weighted(offsets, ids[order].astype(np.int32), values[order])


def _sums(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(keys, values, count).astype(np.float64, copy=False)
