"""Run GIL-free kernels on as many threads as `torch.get_num_threads()` allows.

Numba's own thread pools ignore that setting, kill forked children, or abort when two Python threads
call in. A plain pool does none of these.
"""

import contextlib
import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch

from torchhgp.runtime import workers
from torchhgp.runtime.memory import address_room
from torchhgp.runtime.work_queue import CLOSED, DEPARTURES, new_queue, serve

# In steps of about a nanosecond. Splitting work costs about as much as the smallest chunk, and the
# largest keeps Ctrl-C prompt.
SMALLEST_CHUNK = 10_000
LARGEST_CHUNK = 50_000_000
TASK_CHUNKS = 15  # waking a thread for a Python task costs this many smallest chunks
CHUNKS_PER_THREAD = 4  # lets a thread that finishes early take over work
MOST_THREADS = 1024  # the pool starts threads only as they are needed
THREAD_BYTES = 160 << 20  # of addresses: a stack, and the 128 MiB that glibc maps to place an arena
SPARE_BYTES = 512 << 20  # addresses that threads leave to Numba and to the work itself
IDLE_POLLS = 12_000  # a few milliseconds, which bridge the Python between two kernels


class _Caller(threading.local):
    """Each calling thread has a queue and helpers of its own."""

    def __init__(self) -> None:
        self.own_queue = new_queue()  # which no helper watches
        self._queue, self._invited = new_queue(), 0
        self.borrowed: int | None = None  # the thread count, while `torch_on_one_thread` hides it

    def queue_with(self, helpers: int) -> np.ndarray:
        """A queue that has at least `helpers` threads at it, or on their way."""
        if not helpers:
            return self.own_queue
        if self._present() >= thread_count():
            self.dismiss()
        if not self._invited:
            serve(self.own_queue, 0)  # a helper that compiled it could hold Numba's lock across a fork
        for _ in range(helpers - self._present()):
            self._invited += not _start(serve, self._queue, IDLE_POLLS).cancelled()
        return self._queue

    def _present(self) -> int:
        return self._invited - int(self._queue[DEPARTURES])

    def dismiss(self) -> None:
        self._queue[CLOSED] = 1
        self._queue, self._invited = new_queue(), 0


_caller = _Caller()
_ONE_CHUNK = np.arange(2)


def thread_count() -> int:
    return _caller.borrowed or min(torch.get_num_threads(), MOST_THREADS)


workers.follow(thread_count)


@contextlib.contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """Leave the cores to our kernels. OpenMP keeps this setting for each calling thread apart.

    After each of torch's parallel operations its threads spin for some ten milliseconds, in which a kernel
    of ours gains nothing from a second thread.
    """
    outer, count = _caller.borrowed, torch.get_num_threads()
    try:
        _caller.borrowed = thread_count()
        _set_own_threads(1)
        yield
    finally:
        _set_own_threads(count)
        _caller.borrowed = outer
        _caller.dismiss()


@contextlib.contextmanager
def torch_within_room() -> Iterator[None]:
    """OpenMP ends the process if a thread cannot start. So under a tight `ulimit -v`, torch starts none."""
    is_tight = address_room() < SPARE_BYTES + THREAD_BYTES * (torch.get_num_threads() - 1)
    with torch_on_one_thread() if is_tight else contextlib.nullcontext():
        yield


def _set_own_threads(count: int) -> None:
    for name in ("omp_set_num_threads", "MKL_Set_Num_Threads_Local"):  # matrix products follow the second
        _setter(name)(count)


@cache
def _setter(name: str) -> Callable[[int], object]:
    """`torch.set_num_threads` would also change what the program's other threads start with.

    Where torch's private library or the function is missing, torch keeps its threads, which costs only time.
    """
    try:
        return getattr(ctypes.CDLL(torch._C.__file__), name)
    except (OSError, AttributeError):
        return lambda count: None


def over_rows(kernel: Callable[..., None], work: np.ndarray | int, *arguments: Any, cost: int = 1) -> None:
    """Call a `shared` `kernel(start, stop, *arguments)` on ranges that together cover all rows.

    `work` is the number of rows, or their cumulative work from 0, such as CSR offsets. A unit of work
    takes about `cost` nanoseconds. The ranges depend on the thread count, so results must not.
    """
    rows, total = _extent(work)
    threads = thread_count()
    chunks = max(1, min(total * cost // SMALLEST_CHUNK, threads * CHUNKS_PER_THREAD if threads > 1 else 1))
    waves = 1 + total * cost // (chunks * LARGEST_CHUNK)
    if chunks * waves == 1:
        kernel(_caller.own_queue, np.array([0, rows]), *arguments)
    else:
        _in_waves(kernel, _bounds(work, _tapering(chunks, threads, waves)), chunks, arguments)


def over_chunks(kernel: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call a `shared` `kernel(chunk, chunk + 1, *arguments)` for each of `count` chunks."""
    if count == 1:
        return kernel(_caller.own_queue, _ONE_CHUNK, *arguments)
    return _in_waves(kernel, np.arange(count + 1), thread_count() * CHUNKS_PER_THREAD, arguments)


def _in_waves(kernel: Callable[..., None], bounds: np.ndarray, chunks: int, arguments: Sequence[Any]) -> None:
    """Python sees Ctrl-C between waves of `chunks` ranges."""
    for first in range(0, len(bounds) - 1, chunks):
        wave = bounds[first : first + chunks + 1]
        kernel(_caller.queue_with(min(thread_count(), len(wave) - 1) - 1), wave, *arguments)


def split_rows(work: np.ndarray | int, cost: int = 1, smallest: int = 1) -> np.ndarray:
    """The bounds of a range of rows for each thread, of `smallest` to `LARGEST_CHUNK`: see `over_rows`."""
    rows, total = _extent(work)
    steps = total * cost
    chunks = max(1, min(steps // (smallest * SMALLEST_CHUNK), thread_count()), steps // LARGEST_CHUNK)
    return np.array([0, rows]) if chunks == 1 else _bounds(work, _tapering(chunks, chunks, 1))


def _extent(work: np.ndarray | int) -> tuple[int, int]:
    return (len(work) - 1, int(work[-1])) if isinstance(work, np.ndarray) else (work, work)


def _bounds(work: np.ndarray | int, fractions: np.ndarray) -> np.ndarray:
    rows, total = _extent(work)
    bounds = (fractions * total).astype(np.int64)
    if isinstance(work, np.ndarray):
        bounds = work.searchsorted(bounds)
    bounds[-1] = rows
    return bounds


@lru_cache
def _tapering(chunks: int, threads: int, waves: int) -> np.ndarray:
    """Cuts from 0 to 1. Within a wave the later chunks are smaller, so that the threads end together."""
    sizes = np.tile(0.6 ** (np.arange(chunks) // threads), waves)
    return np.append(0, sizes.cumsum() / sizes.sum())


def for_each(task: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
    """Call the Python `task(*each)` for each of `arguments`, in any order, on the caller and the pool."""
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

    if len(waiting) > 1:
        _caller.dismiss()
    helpers = [_start(work) for _ in range(min(thread_count(), len(waiting)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def for_ranges(task: Callable[[int, int], object], work: np.ndarray | int) -> None:
    """`over_rows` for a Python `task(start, stop)`."""
    for_each(task, list(itertools.pairwise(split_rows(work, smallest=TASK_CHUNKS).tolist())))


def _start(task: Callable[..., object], *arguments: Any) -> Future[None]:
    """Offer `task` to another thread. Where none can start, the work goes on with fewer.

    A thread that runs out of memory while it starts never reports back, and Python waits for it for ever.
    """
    future: Future[None] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                task(*arguments)
                future.set_result(None)
            except BaseException as error:
                future.set_exception(error)

    try:
        if address_room() < SPARE_BYTES + THREAD_BYTES:
            raise MemoryError
        _pool().submit(run)
    except (MemoryError, RuntimeError, OSError):
        future.cancel()  # the pool may have queued it before it failed to start a thread
    return future


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="torchhgp")


def _forget_threads() -> None:
    _pool.cache_clear()
    _caller.dismiss()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)  # threads do not survive a fork
