"""Run GIL-free kernels on as many threads as `torch.get_num_threads()` allows.

Numba's own thread pools ignore that setting, kill forked children, or abort when two Python threads
call in. A plain pool does none of these.
"""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import torch

# In steps of about a nanosecond. Waking a thread costs about as much as the smallest chunk, and the
# largest keeps Ctrl-C prompt.
SMALLEST_CHUNK = 150_000
LARGEST_CHUNK = 50_000_000
CHUNKS_PER_THREAD = 4  # lets a thread that finishes early take over work
MOST_THREADS = 1024  # the pool starts threads only as they are needed


def thread_count() -> int:
    return min(torch.get_num_threads(), MOST_THREADS)


def for_each(task: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
    """Call `task(*each)` for each of `arguments`, in any order, on the caller's thread and the pool."""
    waiting = list(reversed(arguments))

    def work() -> None:
        try:
            while True:
                try:
                    each = waiting.pop()
                except IndexError:
                    return
                task(*each)
        finally:
            waiting.clear()  # after an error or Ctrl-C the other threads stop too

    helpers = [_pool().submit(work) for _ in range(min(thread_count(), len(waiting)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def over_rows(kernel: Callable[..., object], work: np.ndarray | int, *arguments: Any, cost: int = 1) -> None:
    """Call `kernel(start, stop, *arguments)` on ranges that together cover all rows.

    `work` is the number of rows, or their cumulative work from 0, such as CSR offsets. A unit of work
    takes about `cost` nanoseconds. The ranges depend on the thread count, so results must not.
    """
    bounds = split_rows(work, cost)
    if len(bounds) == 2:
        kernel(bounds[0], bounds[1], *arguments)
    else:
        for_each(kernel, [(*ends, *arguments) for ends in itertools.pairwise(bounds)])


def split_rows(work: np.ndarray | int, cost: int = 1, per_thread: int = CHUNKS_PER_THREAD) -> list[int]:
    """The bounds of consecutive ranges of rows with about equal work: see `over_rows`."""
    rows, total = (len(work) - 1, int(work[-1])) if isinstance(work, np.ndarray) else (work, work)
    threads = thread_count()
    chunks = min(total * cost // SMALLEST_CHUNK, threads * per_thread if threads > 1 else 1)
    chunks = max(chunks, total * cost // LARGEST_CHUNK)
    if chunks < 2:
        return [0, rows]
    cuts = [total * chunk // chunks for chunk in range(1, chunks)]
    if isinstance(work, np.ndarray):
        cuts = work.searchsorted(cuts).tolist()
    return sorted({0, *cuts, rows})


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="torchhgp")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork
