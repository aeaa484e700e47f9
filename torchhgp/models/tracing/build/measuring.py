"""Count spikes over all batches: the rates over all steps, and a bounded sample of the steps themselves."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.spikes import FEWEST_STEPS, MOST_ENTRIES, MOST_STEPS, SILENT_RATE
from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.tracing.build.spike_tensors import SpikeTensor
from torchhgp.models.tracing.record.tape import Fire, Tape


class _Probe(NamedTuple):
    """Where spikes are counted. An input that the model encodes is counted both before and after that."""

    layer: Neurons | Pool
    is_encoded: bool


class _BatchSpikes(NamedTuple):
    """The spikes of some neurons of a layer in one batch."""

    probe: _Probe
    neurons: np.ndarray | slice
    table: np.ndarray  # [rows, neurons], with a row for each step of each sample
    samples: np.ndarray  # of each row


class _LayerTotals:
    """Running totals for each neuron of one layer. An *event* is a step in which its output is not zero."""

    def __init__(self, layer: Neurons | Pool) -> None:
        size = math.prod(layer.shape)
        self.steps = np.zeros(size)
        self.sends_voltage = False
        self.always_counts = False
        self._events = np.zeros(size)
        self._sums = np.zeros(size)
        self._highest = np.zeros(size)
        self._has_fractions = False
        self._common_divisor = 0  # of all heights
        self._is_input = isinstance(layer, Neurons) and layer.is_input

    def add(self, table: np.ndarray, neurons: np.ndarray | slice) -> None:
        """`table` [rows, neurons] holds whole heights, or is bool if the outputs had fractions."""
        events = np.count_nonzero(table, axis=0)
        self.steps[neurons] += len(table)
        self._events[neurons] += events
        if table.dtype == np.bool_:
            self._has_fractions |= bool(events.any())
            highest = events > 0
        else:
            highest = table.max(axis=0)
        self._highest[neurons] = np.maximum(self._highest[neurons], highest)
        if highest.max() > 1:
            self._sums[neurons] += table.sum(axis=0, dtype=np.float64)
            if self._common_divisor != 1:
                self._common_divisor = math.gcd(self._common_divisor, *map(int, np.unique(table)))
        else:
            self._sums[neurons] += events
            if events.any():
                self._common_divisor = 1

    @property
    def spike_height(self) -> int | None:
        """The output that stands for one spike, or None if each event is one spike.

        Guess: whole numbers count spikes, in units of their common divisor, if they are an input's or if some
        neuron gives different ones. Otherwise each neuron's number is only the height of its spikes.
        """
        if self._has_fractions:
            return None
        if self.always_counts:
            return 1
        is_count = self._is_input or (self._sums != self._events * self._highest).any()
        return max(1, self._common_divisor) if is_count else None

    @property
    def spikes(self) -> np.ndarray:
        if self.sends_voltage:
            return self.steps
        height = self.spike_height
        return self._events if height is None else self._sums / height


class SpikeStatistics:
    """The spikes of a circuit's populations and pooling layers, over the batches added so far."""

    def __init__(self, circuit: Circuit) -> None:
        layers: list[Neurons | Pool] = [*circuit.populations, *circuit.pools]
        nodes = sum(math.prod(each.shape) for each in layers)
        self._most_steps = min(max(MOST_ENTRIES // nodes, FEWEST_STEPS), MOST_STEPS)
        self._totals: dict[_Probe, _LayerTotals] = {}
        # Each step of each sample draws a random key, and the steps with the lowest keys so far are kept.
        self._random = np.random.RandomState(0)
        self._kept_keys = np.zeros(0)
        self._kept_spikes: dict[_Probe, np.ndarray] = {}  # [kept steps, neurons]

    def add(self, tape: Tape, tensors: list[SpikeTensor]) -> None:
        """Count the spikes of one batch."""
        entries = tape.entries()
        groups: dict[tuple[_Probe, Hashable], list[SpikeTensor]] = defaultdict(list)  # with the same neurons
        for tensor in tensors:
            probe = _Probe(tensor.layer, tensor.is_encoded)
            groups[probe, None if tensor.neurons is None else tensor.neurons.tobytes()].append(tensor)
            if probe not in self._totals:
                self._totals[probe] = _LayerTotals(tensor.layer)
            op = entries[tensor.entry]
            if isinstance(op, Fire):
                self._totals[probe].sends_voltage |= op.call.sends_voltage
                self._totals[probe].always_counts |= op.call.always_counts
        batch = []
        for (probe, _), group in groups.items():
            tables, samples = zip(*(each.rows(entries) for each in group), strict=True)
            neurons = slice(None) if group[0].neurons is None else group[0].neurons
            table = _concatenated(tables)
            self._totals[probe].add(table, neurons)
            batch.append(_BatchSpikes(probe, neurons, table, np.concatenate(samples)))
        self._update_sample(batch)

    def rates(self, layer: Neurons | Pool) -> np.ndarray:
        """The spikes a step of each neuron. A silent one gets a small rate, and so keeps its synapses."""
        totals = self._totals.get(self._probe(layer)) or _LayerTotals(layer)
        spikes = totals.spikes
        steps = np.maximum(totals.steps, 1)
        return np.where(spikes > 0, spikes / steps, np.minimum(SILENT_RATE, 0.5 / steps))

    def sample(self, layer: Neurons | Pool) -> np.ndarray:
        """The spikes [kept steps, neurons]. All layers have the same steps."""
        probe = self._probe(layer)
        shape = (len(self._kept_keys), math.prod(layer.shape))
        if probe not in self._totals:
            return np.zeros(shape, np.bool_)
        if self._totals[probe].sends_voltage:
            return np.ones(shape, np.bool_)
        kept = self._kept_spikes[probe]
        height = self._totals[probe].spike_height
        if height is None:
            return kept > 0
        return kept if height == 1 else kept // np.float32(height)

    def has_spiked(self, layer: Neurons) -> bool:
        totals = self._totals.get(self._probe(layer))
        return totals is not None and bool(totals.spikes.any())

    def _probe(self, layer: Neurons | Pool) -> _Probe:
        """Where the layer's spikes are counted, which is after its encoder if it has one."""
        return _Probe(layer, is_encoded=_Probe(layer, True) in self._totals)

    def _update_sample(self, batch: list[_BatchSpikes]) -> None:
        """Draw keys for the steps of a batch, and keep those with the lowest keys among old and new.

        Guess: a layer with fewer steps than others, such as a static input, holds each of them for longer.
        """
        num_samples = 1 + max(int(each.samples.max()) for each in batch)
        num_steps = max(math.ceil(len(each.table) / num_samples) for each in batch)
        num_kept = len(self._kept_keys)
        keys = np.concatenate([self._kept_keys, self._random.random_sample(num_samples * num_steps)])
        chosen = np.sort(np.argsort(keys)[: self._most_steps])
        self._kept_keys = keys[chosen]
        old = chosen[chosen < num_kept]
        new_samples, new_steps = np.divmod(chosen[chosen >= num_kept] - num_kept, num_steps)

        for probe, kept in self._kept_spikes.items():
            self._kept_spikes[probe] = np.pad(kept[old], ((0, len(new_steps)), (0, 0)))
        for probe, neurons, table, samples in batch:
            rows_by_sample = np.argsort(samples, kind="stable")
            lengths = np.bincount(samples, minlength=num_samples)
            starts = np.cumsum(lengths) - lengths
            picked = starts[new_samples] + new_steps * lengths[new_samples] // num_steps
            if probe not in self._kept_spikes:
                self._kept_spikes[probe] = np.zeros((len(chosen), math.prod(probe.layer.shape)), np.uint8)
            kept = self._kept_spikes[probe]
            kept = kept.astype(np.result_type(kept, table), copy=False)
            kept[len(old) :, neurons] = table[rows_by_sample[np.minimum(picked, len(table) - 1)]]
            self._kept_spikes[probe] = kept


def _concatenated(tables: tuple[np.ndarray, ...]) -> np.ndarray:
    """The rows of all `tables`. If the outputs of one had fractions, those of the others are no counts."""
    table = tables[0] if len(tables) == 1 else np.concatenate(tables)
    has_fractions = table.dtype != np.bool_ and any(each.dtype == np.bool_ and each.any() for each in tables)
    return table > 0 if has_fractions else table
