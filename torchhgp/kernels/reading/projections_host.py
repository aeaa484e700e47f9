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

    A *tap* is a position in the layer's window, and input channels of one *kind* reach the same outputs.
    A *block* is one kind in one copy of the layer. It has a row for each input position.

    Args:
        masks: [kinds, output channels, taps]: whether the tap reaches the channel.
        starts: [blocks]: the first output that the block can reach.
        plane: the number of outputs in a channel.
        offsets: where each input position's *links* start. A link joins it to an output position by a tap.
        targets: [links]: the output position.
        taps: [links]: the tap.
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
