"""Find the records of AxonCUDA's binary formats in a window of words."""

import numpy as np

from torchhgp.runtime.jit import kernel

FRAME_WORDS = 3  # Beside its pins, a record has their count, its source or number of sources, and a weight.


@kernel
def find_records(words: np.ndarray, starts: np.ndarray) -> int:
    """Count the whole records in `words`, as far as `starts` has room. O(records).

    `starts` gets the position of each, and then the end of the last.
    """
    count = at = 0
    while count + 1 < len(starts) and at < len(words):
        num_pins = words[at] & 0xFFFFFFFF  # as an unsigned number
        end = at + FRAME_WORDS + num_pins
        if end > len(words):
            break
        starts[count] = at
        count += 1
        at = end
    starts[count] = at
    return count
