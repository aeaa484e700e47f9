"""Worker processes that compile kernels into the cache while this process compiles others.

Numba compiles on one thread, so only more processes make it faster. A process *claims* a kernel by creating
a file in a folder that they share, so that no two compile the same one. Workers only save time: whatever
becomes of them, this process compiles what it lacks.

This module imports neither torch nor Numba, so that workers can import those while their parent does.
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
from collections.abc import Callable
from pathlib import Path

from torchhgp.runtime import cache
from torchhgp.runtime.memory import available_memory

MOST_WORKERS = 3  # more would gain little, since the annealing kernel alone is a quarter of the work
WORKER_BYTES = 1 << 30  # of free memory for each process; a worker peaks at half of this
WAIT_SECONDS = 60  # for a kernel that another process has claimed, after which this one compiles it too
POLL_SECONDS = 0.02  # short beside the time that any kernel takes to compile
KERNELS_OF_TASK = {"search": 40, "all": 90}  # roughly; only the progress bar uses these

_DONE = ".done"  # the suffix of the file that marks a claimed kernel as compiled
_PROGRAM = """
import sys
sys.path[:] = sys.argv[3:]
from torchhgp.cli.compiling import work
work(*sys.argv[1:3])
"""


def _omp_num_threads() -> int:
    value = os.environ.get("OMP_NUM_THREADS", "")
    return int(value) if value.isdecimal() else 0


class _ProcessGroup:
    """What this process knows of those that it compiles with: its workers, or as a worker its parent."""

    def __init__(self) -> None:
        self.folder: Path | None = None  # holds the claims; None while this process compiles alone
        self.workers: list[subprocess.Popen[bytes]] = []
        self.started = False
        self.is_worker = False
        self.claimed: set[str] = set()  # by this process
        self.task = "search"
        self.thread_count: Callable[[], int] = _omp_num_threads  # 0 means no limit


_group = _ProcessGroup()


def limit_cores_by(thread_count: Callable[[], int]) -> None:
    """Ask `thread_count` how many cores to keep busy. Until torch is imported, OMP_NUM_THREADS tells."""
    _group.thread_count = thread_count


def assign(task: str) -> None:
    """Name what workers are to compile, as a key of `KERNELS_OF_TASK`. If none runs, some may start again."""
    _group.task = task
    _group.started = bool(_group.workers)


def start_if_cold(threads: int | None = None) -> None:
    """Start workers if the cache holds no kernel at all."""
    if not cache.kernel_files():
        start(threads)


def start(threads: int | None = None) -> None:
    """Start workers to keep up to `threads` cores busy, this process's among them. Later calls do nothing."""
    can_run_python = sys.executable and not getattr(sys, "frozen", False)
    if _group.started or not can_run_python or cache.writable_folder() is None:
        return
    _group.started = True
    threads = threads or _group.thread_count() or _cores()
    processes = min(threads, _cores(), available_memory() // WORKER_BYTES)
    with contextlib.suppress(OSError):
        for _ in range(min(processes - 1, MOST_WORKERS)):
            _start_worker()


def _start_worker() -> None:
    if _group.folder is None:
        _group.folder = Path(tempfile.mkdtemp(prefix="torchhgp-"))
    worker = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, str(_group.folder), _group.task, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    _group.workers.append(worker)


@atexit.register
def stop() -> None:
    """End the workers, and remove the folder of claims."""
    running, _group.workers = _group.workers, []
    folder, _group.folder = _group.folder, None
    for worker in running:
        with worker:
            worker.kill()
    if folder and not _group.is_worker:
        shutil.rmtree(folder, ignore_errors=True)


def join(folder: str) -> None:
    """Make this process a worker. It ends when its parent does, however that ends."""

    def end_with_parent() -> None:
        os.read(0, 1)  # the parent writes nothing, so this returns when its end of the pipe closes
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    _group.folder = Path(folder)
    _group.started = True
    _group.is_worker = True
    threading.Thread(target=end_with_parent, daemon=True).start()


def claim(name: str) -> bool:
    """Claim the kernel or step `name` for this process. Returns False if another process has claimed it."""
    try:
        if _group.folder and name not in _group.claimed:
            (_group.folder / name).touch(exist_ok=False)
            _group.claimed.add(name)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True


def mark_done(name: str) -> None:
    with contextlib.suppress(OSError):
        if _group.folder:
            (_group.folder / f"{name}{_DONE}").touch()


def wait_until_done(name: str, on_poll: Callable[[], None]) -> None:
    """Wait for another process to mark `name` as done. Give up if a worker fails, or after `WAIT_SECONDS`."""
    deadline = time.monotonic() + WAIT_SECONDS
    while _group.folder and not (_group.folder / f"{name}{_DONE}").exists():
        if any(worker.poll() for worker in _group.workers) or time.monotonic() > deadline:
            return
        time.sleep(POLL_SECONDS)
        on_poll()


def kernels_expected() -> int:
    return KERNELS_OF_TASK[_group.task]


def kernels_done() -> int:
    """How many kernels this process and its workers have compiled since those started."""
    return len(list(_group.folder.glob(f"*{_DONE}"))) if _group.folder else 0


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _forget_workers() -> None:
    """A forked child must neither end its parent's workers nor hold their pipes open."""
    for worker in _group.workers:
        worker.returncode = 0  # so that Popen neither waits for it nor warns that it still runs
        if worker.stdin:
            worker.stdin.close()
    _group.folder = None
    _group.workers = []


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)
