"""What spikes bring to each part, step by step."""

from typing import NamedTuple

import numpy as np

from torchhgp.runtime.jit import kernel


class Weighted(NamedTuple):
    """Rows of ids, with a value for each."""

    offsets: np.ndarray  # int64 [rows + 1]
    ids: np.ndarray  # int32
    values: np.ndarray  # float64


@kernel
def deliver(
    start: int,
    stop: int,
    totals: np.ndarray,
    labels: np.ndarray,
    offsets: np.ndarray,
    ids: np.ndarray,
    senders: Weighted,
    fired: Weighted,
) -> None:
    """Add what each row carries to `totals[label]`, once for each of its ids. O(pins + reach × steps).

    A row carries the spikes of its `senders`, each times a factor. `fired` has their steps and spikes.
    """
    carried, steps = np.zeros(totals.shape[1], np.float64), np.empty(totals.shape[1] + 1, np.uint32)
    pins, reached = np.zeros(len(totals), np.int32), np.empty(len(totals) + 1, np.uint32)
    for row in range(start, stop):
        num_steps = num_reached = 0
        for pin in range(senders.offsets[row], senders.offsets[row + 1]):
            for entry in range(fired.offsets[senders.ids[pin]], fired.offsets[senders.ids[pin] + 1]):
                step, amount = fired.ids[entry], senders.values[pin] * fired.values[entry]
                steps[num_steps] = step
                num_steps += carried[step] == 0 and amount > 0
                carried[step] += amount
        for pin in range(offsets[row], offsets[row + 1] if num_steps else 0):
            label = labels[ids[pin]]
            reached[num_reached] = label
            num_reached += pins[label] == 0
            pins[label] += 1
        for position in range(num_reached):
            part = reached[position]
            times, pins[part] = pins[part], 0
            for at in range(num_steps):
                totals[part, steps[at]] += times * carried[steps[at]]
        for at in range(num_steps):
            carried[steps[at]] = 0
