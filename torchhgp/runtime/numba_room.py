"""Checking beforehand that Numba has room under `ulimit -v`, since its libraries do not fail cleanly.

LLVM aborts where an allocation fails. Numba's first use also loads SciPy's OpenBLAS, if that is installed,
which tries for ever to map a buffer for each of its threads.
"""

import functools
import os
from typing import Any

from torchhgp.runtime.memory import address_room

# All are bytes of address space.
START_BYTES = 160 << 20  # for Numba's modules, and OpenBLAS on one thread
BLAS_THREAD_BYTES = 48 << 20  # for the buffer and the stack of each thread of OpenBLAS
LOAD_BYTES = 16 << 20  # a generous estimate for loading the largest kernel
COMPILE_BYTES = 256 << 20  # a generous estimate for compiling it


def require_room(context: Any, compiling: bool) -> None:
    """Raise `MemoryError` if loading or compiling a kernel in Numba's target `context` might not fit."""
    _start_numba(context)
    _require(COMPILE_BYTES if compiling else LOAD_BYTES)


@functools.cache
def _start_numba(context: Any) -> None:
    """Where room is short, have Numba load its libraries at once, with OpenBLAS on one thread."""
    _require(START_BYTES)
    if address_room() > START_BYTES + COMPILE_BYTES + BLAS_THREAD_BYTES * (os.cpu_count() or 1):
        return
    before = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        context.refresh()
    finally:
        if before is None:
            del os.environ["OPENBLAS_NUM_THREADS"]
        else:
            os.environ["OPENBLAS_NUM_THREADS"] = before


def _require(size: int) -> None:
    if address_room() < size:
        raise MemoryError(f"The CPU kernels need {size >> 20} MiB more than `ulimit -v` leaves. Raise it.")
