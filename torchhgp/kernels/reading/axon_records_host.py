"""Find the records of AxonCUDA's binary formats in a window of words."""

import numpy as np

from torchhgp.runtime.jit import kernel

FRAME_WORDS = 3  # the words of a record that are not its listed pins


@kernel
def find_records(words: np.ndarray, starts: np.ndarray) -> int:
    """Count the whole records that `starts` has room for, and note the bounds of each. O(records)."""
    count = at = 0
    while count + 1 < len(starts) and at < len(words):
        end = at + FRAME_WORDS + (words[at] & 0xFFFFFFFF)
        if end > len(words):
            break
        starts[count] = at
        count, at = count + 1, end
    starts[count] = at
    return count
