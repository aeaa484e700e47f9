"""List the outputs that each input of a convolution or a dense layer reaches."""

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
    """Fill the rows `row_offsets` of `outputs`, each in rising order. O(output channels × links).

    There is a row for each input position of each block, which is a copy of the layer and a kind of input
    channel. `masks[kind]` says which taps reach which output channels. A block's first output is in `starts`,
    and an output channel has `plane` of them. `offsets` gives each position's links: an output position in
    `targets`, and a tap in `taps`.
    """
    positions = len(offsets) - 1
    for row in range(start, stop):
        block, position = divmod(row, positions)
        mask = masks[block % len(masks)]
        at, end = row_offsets[row], row_offsets[row + 1]
        for channel in range(len(mask)):
            first = starts[block] + channel * plane
            for link in range(offsets[position], offsets[position + 1]):
                # The mask advances `at` without a branch, which pruning would make unpredictable.
                if at < end:
                    outputs[at] = first + targets[link]
                    at += mask[channel, taps[link]]
