"""Where a tape holds each layer's spikes, and how to lay them out as a row for each step of each sample."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchhgp.models.circuit import Neurons, Pool
from torchhgp.models.tracing.axes import Reading
from torchhgp.models.tracing.evidence import Line
from torchhgp.models.tracing.tape import Fire, Project, Step, Tape


@dataclass
class Count:
    """One tensor of spikes. The same serves every batch that takes the same path."""

    step: int  # among the tape's inputs and steps
    layer: Neurons | Pool
    numbers: np.ndarray  # in `layer` of each element, or −1; of length 1 along the axes of samples
    samples: np.ndarray  # of each element, which broadcasts too
    is_blank: bool = False  # whether it stands for a step before any signal had arrived

    def __post_init__(self) -> None:
        self._repeats = [axis for axis, size in enumerate(self.numbers.shape) if size == 1]
        self._order = self._repeats + [axis for axis, size in enumerate(self.numbers.shape) if size > 1]
        flat = self.numbers.ravel()
        self.neurons: np.ndarray | None = None  # of the columns; None for all, in order
        self._columns: np.ndarray | None = None  # [occurrences, neurons]
        if not np.array_equal(flat, np.arange(math.prod(self.layer.shape))):
            order = np.argsort(flat, kind="stable")[np.count_nonzero(flat < 0) :]
            self.neurons, firsts, occurrences = np.unique(flat[order], return_index=True, return_counts=True)
            self._columns = order[firsts + np.arange(occurrences.min())[:, None]]

    def rows(self, steps: list[Step]) -> tuple[np.ndarray, np.ndarray]:
        """The spikes [rows, neurons], and the sample of each row. A sample's rows are in order of time."""
        step = steps[self.step]
        values = step.pooled if isinstance(self.layer, Pool) else step.spikes
        assert values is not None
        table = values.transpose(self._order).reshape(-1, self.numbers.size)
        samples = np.broadcast_to(self.samples, values.shape).transpose(self._order)
        leading: list[Any] = [slice(None)] * len(self._repeats)
        if self._columns is None:
            samples = samples[(*leading, *[0] * (values.ndim - len(leading)))]
        else:
            table = table[:, self._columns].reshape(-1, self._columns.shape[1])
            firsts = np.unravel_index(self._columns[:, 0], samples.shape[len(self._repeats) :] or (1,))
            samples = samples[(*leading, *firsts)] if self.numbers.size > 1 else samples
        return np.zeros_like(table) if self.is_blank else table, samples.ravel()

    def is_encoded(self, steps: list[Step]) -> bool:
        return isinstance(self.layer, Neurons) and isinstance(steps[self.step], Project)


def samples_along(lines: list[Line], shape: tuple[int, ...], reading: Reading) -> np.ndarray:
    """The number in the batch of each element of a tensor with these `lines`, for an input of `shape`."""
    batch = sorted(reading.samples - reading.time)
    samples = np.zeros([1] * len(lines), np.int64)
    if not batch or not lines:
        return samples

    def numbers(origins: np.ndarray) -> np.ndarray:
        positions = np.unravel_index(np.maximum(origins, 1) - 1, shape)
        return np.ravel_multi_index([positions[axis] for axis in batch], [shape[axis] for axis in batch])

    along = [axis for axis, line in enumerate(lines) if not line.varying.isdisjoint(batch)]
    latest = 0 if len(along) == 1 else numbers(lines[0].origins.max())
    for axis, line in enumerate(lines):
        if axis in along:
            samples = samples + (numbers(line.origins) - latest).reshape(-1, *[1] * (len(lines) - axis - 1))
    return samples + latest


def with_blanks(counts: list[Count], tape: Tape) -> Iterator[Count]:
    """A bare threshold leaves no step until a signal arrives, but it is silent in those steps."""
    steps = [*tape.inputs, *tape.steps]
    by_site: dict[Hashable, list[Count]] = defaultdict(list)
    for count in counts if tape.blanks else []:
        if isinstance(step := steps[count.step], Fire):
            by_site[step.site or step.call.site, step.shape].append(count)
    for site, found in by_site.items():
        calls = Counter(each.layer for each in found)
        for layer, first in (
            {each.layer: each for each in reversed(found)}.items() if tape.blanks[site] else []
        ):
            missing = (len(found) + tape.blanks[site]) // len(calls) - calls[layer]
            yield from [replace(first, is_blank=True)] * missing
    yield from counts
