"""The outputs that each input of a layer reaches."""

import numpy as np

from torchhgp.runtime.work_queue import shared


@shared
def list_outputs(
    start: int,
    stop: int,
    masks: np.ndarray,
    starts: np.ndarray,
    plane: int,
    offsets: np.ndarray,
    targets: np.ndarray,
    taps: np.ndarray,
    row_offsets: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Fill the rows, one for each (copy, kind of channel, position), in ascending order."""
    positions = len(offsets) - 1
    for row in range(start, stop):
        block, position = divmod(row, positions)
        mask = masks[block % len(masks)]
        at, end = row_offsets[row], row_offsets[row + 1]
        for channel in range(len(mask)):
            first = starts[block] + channel * plane
            for link in range(offsets[position], offsets[position + 1]):
                # Write first and advance by the mask: pruning makes a branch on it unpredictable.
                if at < end:
                    outputs[at] = first + targets[link]
                    at += mask[channel, taps[link]]
