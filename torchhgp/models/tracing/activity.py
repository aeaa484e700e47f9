"""Count spikes over all batches: the rates over all steps, and a bounded sample of the steps themselves."""

import math
import warnings
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from torchhgp.graph.storage.spikes import FEWEST_STEPS, MOST_ENTRIES, MOST_STEPS, SILENT_RATE
from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.tracing.counting import Count
from torchhgp.models.tracing.tape import Fire, Tape

Source = tuple[Neurons | Pool, bool]  # an input has a second one for its encoder's output


class Tally:
    """Whole numbers are counts of spikes, unless they are the height that a neuron's spikes always have."""

    def __init__(self, layer: Neurons | Pool) -> None:
        size = math.prod(layer.shape)
        self.observations, self.events, self._sums, self._highest = np.zeros((4, size))
        self.sends_voltage = self.always_counts = self._is_graded = False
        self._is_input = isinstance(layer, Neurons) and layer.is_input
        self._unit = 0  # divides every height

    def add(self, table: np.ndarray, neurons: np.ndarray | slice) -> None:
        """`table` is bool where the values were not whole."""
        events = np.count_nonzero(table, axis=0)
        self.observations[neurons] += len(table)
        self.events[neurons] += events
        if table.dtype == np.bool_:
            self._is_graded |= bool(events.any())
        highest = events > 0 if table.dtype == np.bool_ else table.max(axis=0)
        self._highest[neurons] = np.maximum(self._highest[neurons], highest)
        if highest.max() > 1:
            self._sums[neurons] += table.sum(axis=0, dtype=np.float64)
            self._unit = self._unit == 1 or math.gcd(self._unit, *map(int, np.unique(table)))
        else:
            self._sums[neurons] += events
            self._unit = 1 if events.any() else self._unit

    @property
    def height(self) -> int | None:
        """That of one spike, or None if each event is one spike."""
        if self._is_graded or self.always_counts:
            return None if self._is_graded else 1
        varies = self._is_input or (self._sums != self.events * self._highest).any()
        return max(1, self._unit) if varies else None

    @property
    def spikes(self) -> np.ndarray:
        if self.sends_voltage:
            return self.observations
        return self.events if self.height is None else self._sums / self.height


class Activity:
    def __init__(self, circuit: Circuit) -> None:
        layers: list[Neurons | Pool] = [*circuit.populations, *circuit.pools]
        nodes = sum(math.prod(each.shape) for each in layers)
        self._most_steps = min(max(MOST_ENTRIES // nodes, FEWEST_STEPS), MOST_STEPS)
        self._tallies: dict[Source, Tally] = {}
        # Each step draws a number, and those with the lowest so far are kept.
        self._draw, self._draws = np.random.RandomState(0).random_sample, np.zeros(0)
        self._kept: dict[Source, np.ndarray] = {}

    def count(self, tape: Tape, counts: list[Count]) -> None:
        steps = [*tape.inputs, *tape.steps]
        found: dict[tuple[Source, Hashable], list[Count]] = defaultdict(list)
        for each in counts:
            source = each.layer, each.is_encoded(steps)
            found[source, None if each.neurons is None else each.neurons.tobytes()].append(each)
            tally = self._tallies.get(source) or self._tallies.setdefault(source, Tally(each.layer))
            if isinstance(step := steps[each.step], Fire):
                tally.sends_voltage |= step.call.sends_voltage
                tally.always_counts |= step.call.always_counts
        pieces = []
        for (source, _), group in found.items():
            tables, samples = zip(*(each.rows(steps) for each in group), strict=True)
            neurons = slice(None) if group[0].neurons is None else group[0].neurons
            table = _joined(tables)
            self._tallies[source].add(table, neurons)
            pieces.append((source, neurons, table, np.concatenate(samples)))
        self._keep_sample(pieces)

    def _keep_sample(self, pieces: list[tuple[Source, np.ndarray | slice, np.ndarray, np.ndarray]]) -> None:
        """A layer with fewer steps than others, such as a static input, holds each of them for longer."""
        batch = 1 + max(int(samples.max()) for *_, samples in pieces)
        length = max(-(-len(table) // batch) for _, _, table, _ in pieces)
        draws = np.concatenate([self._draws, self._draw(batch * length)])
        chosen = np.sort(np.argsort(draws)[: self._most_steps])
        old, new = chosen[chosen < len(self._draws)], chosen[chosen >= len(self._draws)] - len(self._draws)
        self._draws = draws[chosen]
        for source, kept in self._kept.items():
            self._kept[source] = np.pad(kept[old], ((0, len(new)), (0, 0)))
        sample, step = np.divmod(new, length)
        for source, neurons, table, samples in pieces:
            order, rows = np.argsort(samples, kind="stable"), np.bincount(samples, minlength=batch)
            picked = (np.cumsum(rows) - rows)[sample] + step * rows[sample] // length
            kept = self._kept.get(source, np.zeros((len(chosen), math.prod(source[0].shape)), np.uint8))
            self._kept[source] = kept = kept.astype(np.result_type(kept, table), copy=False)
            kept[len(old) :, neurons] = table[order[np.minimum(picked, len(order) - 1)]]

    def rates(self, layer: Neurons | Pool) -> np.ndarray:
        tally = self._tallies.get(self._source(layer)) or Tally(layer)
        spikes, observations = tally.spikes, np.maximum(tally.observations, 1)
        return np.where(spikes > 0, spikes / observations, np.minimum(SILENT_RATE, 0.5 / observations))

    def sample(self, layer: Neurons | Pool) -> np.ndarray:
        """The spikes [sampled steps, neurons]. All layers have the same steps."""
        source = self._source(layer)
        if source not in self._tallies or self._tallies[source].sends_voltage:
            return np.full((len(self._draws), math.prod(layer.shape)), source in self._tallies)
        kept, height = self._kept[source], self._tallies[source].height
        return kept > 0 if height is None else kept if height == 1 else kept // np.float32(height)

    def warn_if_silent(self, populations: list[Neurons]) -> None:
        tallies = (self._tallies.get(self._source(each)) for each in populations)
        if populations and not any(each and each.spikes.any() for each in tallies):
            warnings.warn(
                "The network stayed silent on example_inputs, so its measured rates mean nothing. Use real "
                "data, more steps or a trained model, or pass rates=1.",
                stacklevel=3,
            )

    def _source(self, layer: Neurons | Pool) -> Source:
        return layer, (layer, True) in self._tallies


def _joined(tables: tuple[np.ndarray, ...]) -> np.ndarray:
    """If the values of one step were not whole, those of the others are no counts either."""
    table = tables[0] if len(tables) == 1 else np.concatenate(tables)
    is_graded = table.dtype != np.bool_ and any(each.dtype == np.bool_ and each.any() for each in tables)
    return table > 0 if is_graded else table
