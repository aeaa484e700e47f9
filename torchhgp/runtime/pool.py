"""The Python threads that help a caller with its work. They start when they are first needed."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from torchhgp.runtime.memory import address_room

MOST_THREADS = 1024  # only a bound on absurd thread counts, since no thread starts before it has work
THREAD_BYTES = 160 << 20  # of address space: a stack, and the 128 MiB that glibc maps to place an arena
SPARE_BYTES = 512 << 20  # of address space, which threads must leave to Numba and to the work itself


def has_room_for(threads: int) -> bool:
    """Whether `ulimit -v` leaves the address space for this many more threads."""
    return address_room() >= SPARE_BYTES + THREAD_BYTES * threads


def start(task: Callable[..., object], *arguments: Any) -> Future[None]:
    """Call `task(*arguments)` on another thread. If no thread can start, the future is cancelled."""
    future: Future[None] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                task(*arguments)
                future.set_result(None)
            except BaseException as error:
                future.set_exception(error)

    try:
        # Python would wait for ever for a thread that runs out of memory while it starts.
        if has_room_for(1):
            _executor().submit(run)
        else:
            future.cancel()
    except (MemoryError, RuntimeError, OSError):
        future.cancel()  # the executor may have queued the task before it failed to start a thread
    return future


@cache
def _executor() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="torchhgp")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_executor.cache_clear)  # threads do not survive a fork
