"""Splitting kernels and Python tasks over as many threads as `torch.get_num_threads()` allows.

The thread that asks for the work is the *caller*, and the threads that join it are its *helpers*.
Numba's own thread pools are not used: they ignore torch's setting, kill forked children, or abort when two
Python threads call in.
"""

import contextlib
import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch

from torchhgp.runtime import pool, workers
from torchhgp.runtime.pool import MOST_THREADS
from torchhgp.runtime.work_queue import AWAITS_HELPER, CLOSED, DEPARTURES, HELPED, new_queue, serve

SMALLEST_CHUNK = 10_000  # nanoseconds; splitting work costs about as much
LARGEST_CHUNK = 50_000_000  # nanoseconds; Python sees Ctrl-C only between chunks
TASK_CHUNKS = 15  # waking a thread for a Python task takes as long as this many smallest chunks
CHUNKS_PER_THREAD = 4  # with several, a thread that finishes early can take over work
TAPER = 0.6  # each of a thread's chunks is this share of its last, so that the threads end together
IDLE_POLLS = 12_000  # a helper then leaves; these few milliseconds bridge the Python between two kernels
MEETING_SECONDS = 60  # under `recorded_splits`, a task waits this long for a second thread


class _Caller(threading.local):
    """The state of one calling thread. Each has a work queue and helpers of its own."""

    def __init__(self) -> None:
        self.own_queue = new_queue()  # no helper watches this one
        self.queue = new_queue()
        self.invited = 0  # the helpers that were ever started for `queue`
        self.saved_count: int | None = None  # the thread count, while `torch_on_one_thread` hides it
        self.splits: set[str] | None = None  # what `recorded_splits` yields, while it is open

    def queue_with(self, helpers: int) -> np.ndarray:
        """A queue that at least `helpers` threads watch or are on their way to, if so many can start."""
        if not helpers:
            return self.own_queue
        if self._present() >= thread_count():  # the count was lowered since they came
            self.dismiss_helpers()
        if not self.invited:
            # The caller loads `serve` itself: a helper that compiled it could hold Numba's lock in a fork.
            serve(self.own_queue, 0)
        for _ in range(helpers - self._present()):
            if not pool.start(serve, self.queue, IDLE_POLLS).cancelled():
                self.invited += 1
        return self.queue

    def _present(self) -> int:
        return self.invited - int(self.queue[DEPARTURES])

    def dismiss_helpers(self) -> None:
        self.queue[CLOSED] = 1
        self.queue = new_queue()
        self.invited = 0


_caller = _Caller()
_ONE_CHUNK = np.arange(2)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_caller.dismiss_helpers)  # threads do not survive a fork


def thread_count() -> int:
    """How many threads the caller's work may take, itself included."""
    return _caller.saved_count or min(torch.get_num_threads(), MOST_THREADS)


workers.limit_cores_by(thread_count)


@contextlib.contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """Run the caller's torch operations on one thread. `thread_count` and other callers are not affected.

    After each of torch's parallel operations its threads spin for some ten milliseconds, in which a kernel
    of ours gains nothing from a second thread.
    """
    outer_count = _caller.saved_count
    torch_count = torch.get_num_threads()
    try:
        _caller.saved_count = thread_count()
        _set_torch_threads(1)
        yield
    finally:
        _set_torch_threads(torch_count)
        _caller.saved_count = outer_count
        _caller.dismiss_helpers()


@contextlib.contextmanager
def torch_within_room() -> Iterator[None]:
    """Keep torch on one thread if `ulimit -v` is tight: OpenMP ends the process if a thread cannot start."""
    has_room = pool.has_room_for(torch.get_num_threads() - 1)
    with contextlib.nullcontext() if has_room else torch_on_one_thread():
        yield


def _set_torch_threads(count: int) -> None:
    """Set the count for the caller alone. `torch.set_num_threads` would also set it for new threads."""
    _torch_function("omp_set_num_threads")(count)
    _torch_function("MKL_Set_Num_Threads_Local")(count)  # matrix products follow this one


@cache
def _torch_function(name: str) -> Callable[[int], object]:
    """A C function of torch's private library. Without it, torch keeps its threads, which costs time."""
    try:
        return getattr(ctypes.CDLL(torch._C.__file__), name)
    except (OSError, AttributeError):
        return lambda count: None


def over_rows(kernel: Callable[..., None], work: np.ndarray | int, *arguments: Any, cost: int = 1) -> None:
    """Call a `shared` `kernel(start, stop, *arguments)` on chunks of rows that together cover all rows.

    `work` is the number of rows, or their cumulative work from 0, such as CSR offsets. A unit of work
    takes about `cost` nanoseconds. The chunks depend on the thread count, so results must not.
    """
    rows, total = _rows_and_total(work)
    threads = thread_count()
    most_chunks = threads * CHUNKS_PER_THREAD if threads > 1 else 1
    wave_size = max(1, min(total * cost // SMALLEST_CHUNK, most_chunks))
    waves = 1 + total * cost // (wave_size * LARGEST_CHUNK)
    if wave_size * waves == 1:
        kernel(_caller.own_queue, np.array([0, rows]), *arguments)
    else:
        bounds = _bounds_at(work, _tapering_cuts(wave_size, threads, waves))
        _run_in_waves(kernel, bounds, wave_size, arguments)


def over_chunks(kernel: Callable[..., None], count: int, *arguments: Any) -> None:
    """Call a `shared` `kernel(chunk, chunk + 1, *arguments)` for each of `count` chunks."""
    if count == 1:
        kernel(_caller.own_queue, _ONE_CHUNK, *arguments)
    else:
        _run_in_waves(kernel, np.arange(count + 1), thread_count() * CHUNKS_PER_THREAD, arguments)


def _run_in_waves(
    kernel: Callable[..., None], bounds: np.ndarray, wave_size: int, arguments: Sequence[Any]
) -> None:
    """Launch `kernel` on `wave_size` chunks at a time, so that Python sees Ctrl-C in between."""
    for first in range(0, len(bounds) - 1, wave_size):
        wave = bounds[first : first + wave_size + 1]
        helpers = min(thread_count(), len(wave) - 1) - 1
        splits = _caller.splits
        if splits is None or not helpers or kernel.__name__ in splits:
            kernel(_caller.queue_with(helpers), wave, *arguments)
        elif _run_once_helped(kernel, wave, helpers, arguments):
            splits.add(kernel.__name__)


def split_rows(work: np.ndarray | int, cost: int = 1, smallest: int = 1) -> np.ndarray:
    """The bounds of equal chunks of rows, as a rule one for each thread. See `over_rows` for the arguments.

    There are fewer if a chunk would take less than `smallest` times `SMALLEST_CHUNK`, and more if it would
    take well over `LARGEST_CHUNK`.
    """
    rows, total = _rows_and_total(work)
    nanoseconds = total * cost
    busy_threads = min(nanoseconds // (smallest * SMALLEST_CHUNK), thread_count())
    chunks = max(busy_threads, nanoseconds // LARGEST_CHUNK)
    if chunks <= 1:
        return np.array([0, rows])
    return _bounds_at(work, _tapering_cuts(chunks, threads=chunks, waves=1))


def _rows_and_total(work: np.ndarray | int) -> tuple[int, int]:
    if isinstance(work, np.ndarray):
        return len(work) - 1, int(work[-1])
    return work, work


def _bounds_at(work: np.ndarray | int, cuts: np.ndarray) -> np.ndarray:
    """The rows at which the shares `cuts` of the work are done."""
    rows, total = _rows_and_total(work)
    bounds = (cuts * total).astype(np.int64)
    if isinstance(work, np.ndarray):
        bounds = work.searchsorted(bounds)
    bounds[-1] = rows
    return bounds


@lru_cache
def _tapering_cuts(wave_size: int, threads: int, waves: int) -> np.ndarray:
    """Cuts from 0 to 1. Within a wave, the chunks shrink by `TAPER` after each `threads` of them."""
    sizes = np.tile(TAPER ** (np.arange(wave_size) // threads), waves)
    return np.append(0, sizes.cumsum() / sizes.sum())


def for_each(task: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
    """Call the Python `task(*each)` for each of `arguments`, in any order, on the caller and its helpers."""
    waiting = list(reversed(arguments))
    threads = min(thread_count(), len(arguments))
    if threads > 1:
        _caller.dismiss_helpers()  # those at the queue would spin on the cores that the tasks need
        if _caller.splits is not None:
            task = _with_meeting(task, _caller.splits)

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

    helpers = [pool.start(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


def for_ranges(task: Callable[[int, int], object], work: np.ndarray | int) -> None:
    """`over_rows` for a Python `task(start, stop)`."""
    bounds = split_rows(work, smallest=TASK_CHUNKS)
    for_each(task, list(itertools.pairwise(bounds.tolist())))


@contextlib.contextmanager
def recorded_splits() -> Iterator[set[str]]:
    """For tests: yield a set that gains the name of each kernel and task of which a helper ran a share.

    A caller finishes small work before any helper wakes. So inside, it waits for one to take a share: at
    each `for_each`, and at the first launch of each kernel that has several chunks.
    """
    outer = _caller.splits
    _caller.splits = set()
    try:
        yield _caller.splits
    finally:
        _caller.splits = outer


def _run_once_helped(
    kernel: Callable[..., None], bounds: np.ndarray, helpers: int, arguments: Sequence[Any]
) -> bool:
    """Launch `kernel` so that the caller begins after a helper has. Returns whether one ran a chunk."""
    _caller.dismiss_helpers()  # those at the old queue may be about to leave
    queue = _caller.queue
    try:
        queue[AWAITS_HELPER] = 1
        _caller.queue_with(helpers)
        if not _caller.invited:
            queue[AWAITS_HELPER] = 0
        kernel(queue, bounds, *arguments)
    finally:
        queue[AWAITS_HELPER] = 0
    return bool(queue[HELPED])


def _with_meeting(task: Callable[..., object], splits: set[str]) -> Callable[..., None]:
    """`task`, whose first two calls wait for each other. If they meet, its name is added to `splits`."""
    meeting = threading.Barrier(2, timeout=MEETING_SECONDS)
    calls = itertools.count()

    def meet_and_run(*arguments: Any) -> None:
        if next(calls) < 2:
            with contextlib.suppress(threading.BrokenBarrierError):
                meeting.wait()
                splits.add(task.__name__)
        task(*arguments)

    return meet_and_run
