"""How a team of threads stays in one kernel through thousands of short stages.

In a stage each member has some chunks, and takes over the others' once its own are done. So no thread waits
for another to start, only for a chunk under way, and a kernel ends even if one thread alone ever runs it.
"""

import numpy as np

from torchhgp.runtime.atomics import LINE, add, take_ticket, wait_for
from torchhgp.runtime.jit import inlined


def new_counters(members: int) -> np.ndarray:
    """The count of finished chunks, then for each member how many of its chunks were ever claimed."""
    return np.zeros((members + 1) * LINE, np.int64)


@inlined
def claim(counters: np.ndarray, owner: int, before: int, chunks_each: int) -> int:
    """The next chunk of `owner` in this stage, or -1 if none is left. It had `before` in earlier stages."""
    ticket = take_ticket(counters, (owner + 1) * LINE, before + chunks_each)
    return owner * chunks_each + ticket - before if ticket >= 0 else -1


@inlined
def finish(counters: np.ndarray, finished: int, total: int) -> None:
    """Report this thread's chunks, and wait until `total` have been finished since the kernel began."""
    if finished:
        add(counters, 0, finished)
    wait_for(counters, 0, total)
