"""Room for Numba under `ulimit -v`, checked beforehand: the libraries below it do not fail cleanly.

LLVM aborts where an allocation fails. Numba's first use also loads SciPy's OpenBLAS, if that is installed,
which tries for ever to map a buffer for each of its threads.
"""

import functools
import os
from typing import Any

from torchhgp.runtime.memory import address_room

# Addresses. Those for loading and compiling are generous estimates.
START_BYTES = 160 << 20  # Numba's modules, and OpenBLAS on one thread
BLAS_THREAD_BYTES = 48 << 20  # a buffer and a stack
LOAD_BYTES, COMPILE_BYTES = 16 << 20, 256 << 20  # for the largest kernel


def make_room(context: Any, compiling: bool) -> None:
    """Call it before Numba loads or compiles a kernel. It raises `MemoryError` where that might not fit."""
    _start(context)
    _require(COMPILE_BYTES if compiling else LOAD_BYTES)


@functools.cache
def _start(context: Any) -> None:
    _require(START_BYTES)
    if address_room() > START_BYTES + COMPILE_BYTES + BLAS_THREAD_BYTES * (os.cpu_count() or 1):
        return
    before = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        context.refresh()
    finally:
        del os.environ["OPENBLAS_NUM_THREADS"]
        os.environ.update({} if before is None else {"OPENBLAS_NUM_THREADS": before})


def _require(size: int) -> None:
    if address_room() < size:
        raise MemoryError(f"The CPU kernels need {size >> 20} MiB more than `ulimit -v` leaves. Raise it.")
