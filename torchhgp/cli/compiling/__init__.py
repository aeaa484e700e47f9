"""Filling the cache of CPU kernels ahead of use.

A kernel is compiled for the types that it is called with, so it is compiled by calling it: on tiny inputs.
"""

from pathlib import Path
from typing import NamedTuple

from torchhgp.cli.compiling.steps import STEPS
from torchhgp.cli.compiling.uses import USES
from torchhgp.errors import Error
from torchhgp.runtime import cache, jit, workers
from torchhgp.runtime import progress as bars


class Compiled(NamedTuple):
    kernels: int  # that are ready for this machine
    compiled: int  # of them, those that were not in the cache before
    folder: Path


def compile_kernels(progress: bool | None = None) -> Compiled:
    """Compile the CPU kernels of all presets, limits, file formats and baselines, on all cores."""
    if (folder := cache.writable_folder()) is None:
        raise Error("No folder for the kernel cache is writable. Set NUMBA_CACHE_DIR to one that is.")
    before = set(cache.kernel_files())
    workers.assign("all")
    for use in bars.bar("filling the cache", len(USES), progress, iterable=USES, unit="step"):
        use()
    workers.stop()
    return Compiled(jit.loaded_kernels(), len(set(cache.kernel_files()) - before), folder)


def work(folder: str, task: str) -> None:
    """What a worker process does: the steps that no other has taken."""
    workers.join(folder)
    for step in (*STEPS, *reversed(USES)) if task == "all" else STEPS:
        if workers.claim(step.__name__):
            step()
