"""The spikes that arrive at each part, step by step."""

from typing import NamedTuple

import numpy as np

from torchhgp.kernels.scoring.passes_host import Csr
from torchhgp.runtime.jit import kernel


class WeightedRows(NamedTuple):
    """Rows of ids, with a value for each id."""

    offsets: np.ndarray  # int64 [rows + 1]
    ids: np.ndarray  # int32
    values: np.ndarray  # float64


@kernel
def deliver(
    start: int,
    stop: int,
    totals: np.ndarray,
    parts: np.ndarray,
    receivers: Csr,
    senders: WeightedRows,
    fired: WeightedRows,
) -> None:
    """Add the spikes of each row's `senders` to `totals[part, step]`, once for each of its `receivers`.

    A sender's value is the share of its spikes that take the row. `fired` lists, for each sender, the steps
    in which it spikes and how often. O(pins + parts reached × steps).
    """
    offsets, ids = receivers
    num_parts, all_steps = totals.shape
    carried = np.zeros(all_steps, np.float64)  # the spikes that take the row, in each step
    pins = np.zeros(num_parts, np.int32)  # the row's receivers in each part
    # These list the non-zeros of `carried` and `pins`. A spare slot lets each grow without a branch.
    steps = np.empty(all_steps + 1, np.uint32)
    reached = np.empty(num_parts + 1, np.uint32)
    for row in range(start, stop):
        num_steps = 0
        for pin in range(senders.offsets[row], senders.offsets[row + 1]):
            for entry in range(fired.offsets[senders.ids[pin]], fired.offsets[senders.ids[pin] + 1]):
                step = fired.ids[entry]
                spikes = senders.values[pin] * fired.values[entry]
                steps[num_steps] = step
                num_steps += carried[step] == 0 and spikes > 0
                carried[step] += spikes
        if num_steps == 0:
            continue

        num_reached = 0
        for pin in range(offsets[row], offsets[row + 1]):
            receiver = parts[ids[pin]]
            reached[num_reached] = receiver
            num_reached += pins[receiver] == 0
            pins[receiver] += 1
        for position in range(num_reached):
            part = reached[position]
            num_pins = pins[part]
            pins[part] = 0
            for index in range(num_steps):
                totals[part, steps[index]] += num_pins * carried[steps[index]]
        for index in range(num_steps):
            carried[steps[index]] = 0
