"""Threads that stay in one kernel through thousands of short phases.

A phase has chunks, and any thread may claim any of them. So no thread waits for another to start, only
for a chunk under way, and a kernel ends even if one thread alone ever runs it.
"""

import sys
from typing import Any

import numpy as np
from numba import types

from torchhgp.runtime.jit import inlined, intrinsic

LINE = 16  # int64s between counters, so that each has cache lines of its own
PATIENCE = 2000  # polls, a few microseconds, before a waiting thread offers its core to others

_yield_core = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


def counters(chunks: int) -> np.ndarray:
    """The count of finished chunks, then for each chunk the last phase in which it was claimed."""
    return np.zeros((chunks + 1) * LINE, np.int64)


@inlined
def claim(team: np.ndarray, phase: int, chunk: int) -> bool:
    """Whether this thread is to run the chunk. Phases count from 1."""
    slot = (chunk + 1) * LINE
    return _load(team, slot) < phase and _raise_to(team, slot, phase) < phase


@inlined
def finish(team: np.ndarray, finished: int, total: int) -> None:
    """Report this thread's chunks, and wait until `total` have been finished since the kernel began."""
    if finished:
        _add(team, 0, finished)
    polls = 0
    while _load(team, 0) < total:
        polls += 1
        if polls > PATIENCE:
            _yield_core()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]]
    )


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


def _atomic(operation: str) -> Any:
    """`update(array, index, value)`, which returns the old value."""

    def update(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments)
            return builder.atomic_rmw(operation, address, arguments[2], "acq_rel")

        return types.int64(array, types.int64, types.int64), generate

    return intrinsic(update)


_add = _atomic("add")
_raise_to = _atomic("max")
