"""What spikes bring to each part, step by step."""

from typing import Any

import numpy as np

from torchhgp.runtime.jit import kernel


@kernel
def deliver(
    start: int,
    stop: int,
    totals: np.ndarray,
    labels: np.ndarray,
    rows: Any,
    senders: Any,
    steady: np.ndarray,
    fired: Any,
    counts: np.ndarray,
) -> None:
    """Add what each row carries to `totals[label]`, for each id in the row. O(pins + labels reached × steps).

    `rows`, `senders` and `fired` have offsets and ids.
    A row carries `steady[row]`, and in the steps `fired[node]` the `counts` of each of its `senders`.
    """
    carried = np.empty(totals.shape[1], np.float64)
    pins, reached = np.zeros(len(totals), np.int32), np.empty(len(totals), np.int32)
    for row in range(start, stop):
        for step in range(len(carried)):
            carried[step] = steady[row]
        for pin in range(senders.offsets[row], senders.offsets[row + 1]):
            node = senders.ids[pin]
            for entry in range(fired.offsets[node], fired.offsets[node + 1]):
                carried[fired.ids[entry]] += counts[entry]
        num_reached = 0
        for pin in range(rows.offsets[row], rows.offsets[row + 1]):
            label = labels[rows.ids[pin]]
            if pins[label] == 0:
                reached[num_reached] = label
                num_reached += 1
            pins[label] += 1
        for position in range(num_reached):
            label = reached[position]
            times, pins[label] = pins[label], 0
            for step in range(len(carried)):
                totals[label, step] += times * carried[step]
