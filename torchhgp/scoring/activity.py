"""What each edge carries in each step: recorded spikes or, without them, its weight in a single step."""

from itertools import pairwise

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.kernels.host.deliveries import deliver
from torchhgp.runtime.threads import split_rows
from torchhgp.storage.bundling import memberships
from torchhgp.storage.rows import Rows, group, select
from torchhgp.storage.spikes import Spikes


class Activity:
    """Sums over it are float64 [labels, steps]. They are made on one thread, so that their order is fixed.

    Attributes:
        rates: each node's spikes a step, by the weights of its edges or, with none, by the recording.
        pin_rates: each source pin's even share of its edge's weight.
    """

    def __init__(self, bundles: Bundles, spikes: Spikes | None) -> None:
        self.bundles, self.recorded = bundles, spikes is not None
        num_nodes, lengths = len(bundles.node_sizes), np.diff(bundles.source_offsets)
        self.pin_rates = (bundles.weights / np.maximum(lengths, 1)).repeat(lengths)
        self.rates = np.zeros(num_nodes)
        if spikes is not None:
            self.rates += np.bincount(spikes.nodes, spikes.counts, num_nodes) / spikes.num_steps
            self.rates[bundles.sources] = 0
        np.maximum.at(self.rates, bundles.sources, self.pin_rates)
        self._steady = bundles.weights * (lengths == 0 if self.recorded else 1)
        spikes = spikes or Spikes(np.zeros(2, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))
        self._spikes, self._steps, self.num_steps = spikes, spikes.steps(), spikes.num_steps
        offsets, entries = group(spikes.nodes, np.arange(len(spikes.nodes), dtype=np.int32), num_nodes)
        self._fired = Rows(offsets, self._steps[entries].astype(np.int32)), spikes.counts[entries]

    def fired(self, labels: np.ndarray, count: int, factors: np.ndarray) -> np.ndarray:
        """The spikes of the nodes with each label, each times its node's factor."""
        if not self.recorded:
            return _sums(labels, self.rates * factors, count)[:, None]
        nodes, steps = self._spikes.nodes, self.num_steps
        cells = labels[nodes].astype(np.int64) * steps + self._steps
        return _sums(cells, self._spikes.counts * factors[nodes], count * steps).reshape(count, steps)

    def sent(self, labels: np.ndarray, count: int, factors: np.ndarray, packets: np.ndarray) -> np.ndarray:
        """The same for packets, of which a spike sends `packets[edge]` along each edge."""
        sources, packets = self.bundles.sources, packets.repeat(np.diff(self.bundles.source_offsets))
        if not self.recorded:
            return _sums(labels[sources], self.pin_rates * packets * factors[sources], count)[:, None]
        return self.fired(labels, count, factors * _sums(sources, packets, len(labels)))

    def operations(self, labels: np.ndarray, count: int) -> np.ndarray:
        """The synaptic operations of the nodes with each label."""
        rows = Rows(self.bundles.destination_offsets, self.bundles.destinations)
        return self.delivered(*memberships(self.bundles), rows, labels, count)

    def delivered(
        self, edges: np.ndarray, numbers: np.ndarray, rows: Rows, labels: np.ndarray, count: int
    ) -> np.ndarray:
        """What arrives under each label, if `edges[i]` goes to every id in the row `numbers[i]`."""
        num_rows, totals = len(rows.offsets) - 1, np.zeros((count, self.num_steps))
        sources = select(Rows(self.bundles.source_offsets, self.bundles.sources), edges)
        senders = group(numbers.astype(np.int32).repeat(np.diff(sources.offsets)), sources.ids, num_rows)
        steady, labels = _sums(numbers, self._steady[edges], num_rows), labels.astype(np.int32)
        for start, stop in pairwise(split_rows(rows.offsets, cost=self.num_steps).tolist()):
            deliver(start, stop, totals, labels, rows, senders, steady, *self._fired)
        return totals


def _sums(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(keys, values, count).astype(np.float64, copy=False)
