"""Helpers for the baselines' compiled loops."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from torchhgp.runtime.jit import inlined

FIRST_STEPS = 16  # in the first call; they are few, because their cost is not known yet
MAX_STEPS = 2048  # in one call, since slow steps may follow quick ones
MAX_CALL_SECONDS = 0.05  # a longer call would make Ctrl-C feel late


def in_steps(kernel: Callable[..., Any], steps: int, *arguments: Any) -> None:
    """Call `kernel(start, stop, *arguments)` on consecutive ranges up to `steps`, or until it returns true.

    Python sees Ctrl-C only between calls. The ranges follow the clock, so results must not depend on them.
    """
    start = 0
    length = FIRST_STEPS
    while start < steps:
        stop = min(start + length, steps)
        began = time.perf_counter()
        if kernel(start, stop, *arguments):
            return
        was_quick = time.perf_counter() - began < MAX_CALL_SECONDS
        length = min(2 * length, MAX_STEPS) if was_quick else max(length // 2, 1)
        start = stop


@inlined
def accumulate(totals: np.ndarray, nonzero: np.ndarray, count: int, index: int, amount: int) -> int:
    """Add to `totals[index]`. `nonzero[:count]` lists the totals above 0, and the new `count` is returned."""
    if totals[index] == 0 and amount:
        nonzero[count] = index
        count += 1
    totals[index] += amount
    return count
