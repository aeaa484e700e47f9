"""Where a tape holds each layer's spikes, and how to lay them out with a row for each step of each sample."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchhgp.models.circuit import Neurons, Pool
from torchhgp.models.tracing.infer.axes import AxisRoles
from torchhgp.models.tracing.infer.evidence import AxisOrigins
from torchhgp.models.tracing.record.tape import Fire, Operation, Tape


@dataclass
class SpikeTensor:
    """Describes one tensor of spikes on a tape. It holds no values, and serves every tape of that outline."""

    entry: int  # the number of its operation among the tape's entries
    layer: Neurons | Pool
    # Both arrays broadcast to the tensor.
    numbers: np.ndarray  # each element's neuron in `layer`, or −1. It has length 1 along the sample axes
    samples: np.ndarray  # each element's sample in the batch
    is_encoded: bool = False  # whether it holds an input after the model's own encoder
    is_silent: bool = False  # whether it stands for a step of the same shape with no spikes

    def __post_init__(self) -> None:
        shape = self.numbers.shape
        self._row_axes = [axis for axis, size in enumerate(shape) if size == 1]
        self._axis_order = self._row_axes + [axis for axis, size in enumerate(shape) if size > 1]
        # The next two stay None in the usual case, in which the tensor holds each neuron once, and in order.
        self.neurons: np.ndarray | None = None  # the numbers of the neurons that the tensor holds
        self._positions: np.ndarray | None = None  # [occurrences, neurons], in the flattened `numbers`
        flat = self.numbers.ravel()
        if not np.array_equal(flat, np.arange(math.prod(self.layer.shape))):
            order = np.argsort(flat, kind="stable")[np.count_nonzero(flat < 0) :]
            self.neurons, firsts, occurrences = np.unique(flat[order], return_index=True, return_counts=True)
            self._positions = order[firsts + np.arange(occurrences.min())[:, None]]

    def rows(self, entries: list[Operation]) -> tuple[np.ndarray, np.ndarray]:
        """The spikes [rows, neurons], and the sample of each row. A sample's rows are in order of time."""
        op = entries[self.entry]
        spikes = op.nonzero if isinstance(self.layer, Pool) else op.spikes
        assert spikes is not None
        return self.arranged(spikes)

    def arranged(self, spikes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same as `rows`, for any array in the shape of the tensor."""
        table = spikes.transpose(self._axis_order).reshape(-1, self.numbers.size)
        samples = np.broadcast_to(self.samples, spikes.shape).transpose(self._axis_order)
        all_rows: list[Any] = [slice(None)] * len(self._row_axes)
        neuron_shape = samples.shape[len(all_rows) :]
        # The sample of a row is read at its first neuron.
        if self._positions is None:
            samples = samples[(*all_rows, *[0] * len(neuron_shape))]
        else:
            table = table[:, self._positions].reshape(-1, self._positions.shape[1])
            if neuron_shape:
                samples = samples[(*all_rows, *np.unravel_index(self._positions[:, 0], neuron_shape))]
        if self.is_silent:
            table = np.zeros_like(table)
        return table, samples.ravel()


def sample_numbers(axes: list[AxisOrigins], input_shape: tuple[int, ...], roles: AxisRoles) -> np.ndarray:
    """The number in one input's batch of each element of a tensor with these `axes`. It broadcasts."""
    batch_axes = sorted(roles.batch)
    samples = np.zeros([1] * len(axes), np.int64)
    if not batch_axes or not axes:
        return samples
    batch_shape = [input_shape[axis] for axis in batch_axes]

    def sample_of(origins: np.ndarray) -> np.ndarray:
        positions = np.unravel_index(np.maximum(origins, 1) - 1, input_shape)
        return np.ravel_multi_index([positions[axis] for axis in batch_axes], batch_shape)

    # All lines cross at the highest origin. Each axis adds how its samples differ from the one there.
    with_batch = [axis for axis, each in enumerate(axes) if each.varying & roles.batch]
    crossing = 0 if len(with_batch) == 1 else sample_of(axes[0].origins.max())
    for axis in with_batch:
        differences = sample_of(axes[axis].origins) - crossing
        samples = samples + differences.reshape(-1, *[1] * (len(axes) - axis - 1))
    return samples + crossing


def silent_steps(tensors: list[SpikeTensor], tape: Tape) -> Iterator[SpikeTensor]:
    """A silent tensor for each call of neurons on a constant, as before the first signal reaches them.

    Such calls leave no operation. Guess: the layers that share a site are all called equally often.
    """
    entries = tape.entries()
    by_site: dict[Hashable, list[SpikeTensor]] = defaultdict(list)
    for tensor in tensors:
        op = entries[tensor.entry]
        if isinstance(op, Fire):
            key = (op.site or op.call.site, op.shape)
            if key in tape.constant_calls:
                by_site[key].append(tensor)
    for site, found in by_site.items():
        recorded_calls = Counter(each.layer for each in found)
        calls_per_layer = (len(found) + tape.constant_calls[site]) // len(recorded_calls)
        first_by_layer = {each.layer: each for each in reversed(found)}
        for layer, first in first_by_layer.items():
            yield from [replace(first, is_silent=True)] * (calls_per_layer - recorded_calls[layer])
