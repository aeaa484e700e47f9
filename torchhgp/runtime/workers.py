"""Worker processes that compile kernels into the cache while this one compiles others.

Numba compiles on one thread. A kernel is *claimed*, by a file in a private folder, so that no two of the
processes compile it. Workers only save time: whatever becomes of them, this process compiles what it lacks.
"""

import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from torchhgp.runtime import cache
from torchhgp.runtime.memory import available_memory

MOST_WORKERS = 3  # the annealing kernel alone is a quarter of the work
WORKER_BYTES = 1 << 30  # a worker peaks at half of this
PATIENCE = 60  # seconds to wait for another process's kernel
POLL = 0.02
TASKS = {"search": 40, "all": 90}  # about how many kernels each takes, for the progress bar

_DONE = ".done"
_PROGRAM = """
import sys
sys.path[:] = sys.argv[3:]
from torchhgp.cli.compiling import work
work(*sys.argv[1:3])
"""


def _thread_variable() -> int:
    value = os.environ.get("OMP_NUM_THREADS", "")
    return int(value) if value.isdecimal() else 0


class _Family:
    def __init__(self) -> None:
        self.folder: Path | None = None
        self.workers: list[subprocess.Popen[bytes]] = []
        self.started = self.is_worker = False
        self.claimed: set[str] = set()
        self.task = "search"
        self.threads: Callable[[], int] = _thread_variable


_family = _Family()


def follow(thread_count: Callable[[], int]) -> None:
    """Say how many cores the caller may use, once torch is there to ask."""
    _family.threads = thread_count


def assign(task: str) -> None:
    """Name what workers that start from now on are to compile."""
    _family.task, _family.started = task, bool(_family.workers)


def start_if_cold(threads: int | None = None) -> None:
    """It needs neither torch nor Numba, so workers can import them while this process does."""
    if not cache.kernel_files():
        start(threads)


def start(threads: int | None = None) -> None:
    """Keep up to `threads` cores busy, this process's among them. Only the first call counts."""
    if _family.started or getattr(sys, "frozen", False) or not sys.executable or not cache.is_writable():
        return
    _family.started = True
    threads = threads or _family.threads() or _cores()
    count = min(threads - 1, _cores() - 1, MOST_WORKERS, available_memory() // WORKER_BYTES - 1)
    with contextlib.suppress(OSError):
        for _ in range(count):
            _family.folder = _family.folder or Path(tempfile.mkdtemp(prefix="torchhgp-"))
            command = [sys.executable, "-c", _PROGRAM, str(_family.folder), _family.task, *map(str, sys.path)]
            silent, variables = subprocess.DEVNULL, os.environ | {"OMP_NUM_THREADS": "1"}
            _family.workers.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=silent, stderr=silent, env=variables)
            )


@atexit.register
def stop() -> None:
    folder, ours, _family.folder, _family.workers = _family.folder, _family.workers, None, []
    for worker in ours:
        with worker:
            worker.kill()
    if folder and not _family.is_worker:
        shutil.rmtree(folder, ignore_errors=True)


def join(folder: str) -> None:
    """Make this process a worker. It ends when its parent does, however that ends."""

    def end_with_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    _family.folder, _family.started, _family.is_worker = Path(folder), True, True
    threading.Thread(target=end_with_parent, daemon=True).start()


def claim(name: str) -> bool:
    """Whether this process is the first to ask for `name`."""
    try:
        if _family.folder and name not in _family.claimed:
            (_family.folder / name).touch(exist_ok=False)
            _family.claimed.add(name)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True


def finish(name: str) -> None:
    with contextlib.suppress(OSError):
        if _family.folder:
            (_family.folder / f"{name}{_DONE}").touch()


def waiting_for(name: str) -> Iterator[None]:
    """Yields now and then, until `name` is finished or a worker has failed."""
    deadline = time.monotonic() + PATIENCE
    while _family.folder and not (_family.folder / f"{name}{_DONE}").exists():
        if any(worker.poll() for worker in _family.workers) or time.monotonic() > deadline:
            return
        time.sleep(POLL)
        yield


def expected() -> int:
    return TASKS[_family.task]


def finished() -> int:
    """The kernels that this process and its workers have compiled since those started."""
    return len(list(_family.folder.glob(f"*{_DONE}"))) if _family.folder else 0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _disown() -> None:
    """The workers are the parent's."""
    for worker in _family.workers:
        worker.returncode = 0
        if worker.stdin:
            worker.stdin.close()
    _family.folder, _family.workers = None, []


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
