"""Threads that stay in one kernel through thousands of short phases.

In a phase each member has some chunks, and takes over the others' once its own are done. So no thread waits
for another to start, only for a chunk under way, and a kernel ends even if one thread alone ever runs it.
"""

import numpy as np

from torchhgp.runtime.atomics import LINE, add, take_ticket, wait_for
from torchhgp.runtime.jit import inlined


def counters(members: int) -> np.ndarray:
    """The count of finished chunks, then for each member how many of its chunks were ever claimed."""
    return np.zeros((members + 1) * LINE, np.int64)


@inlined
def claim(team: np.ndarray, owner: int, before: int, share: int) -> int:
    """The next of the `share` chunks that `owner` has in this phase, or -1. It had `before` in the others."""
    ticket = take_ticket(team, (owner + 1) * LINE, before + share)
    return owner * share + ticket - before if ticket >= 0 else -1


@inlined
def finish(team: np.ndarray, finished: int, total: int) -> None:
    """Report this thread's chunks, and wait until `total` have been finished since the kernel began."""
    if finished:
        add(team, 0, finished)
    wait_for(team, 0, total)
