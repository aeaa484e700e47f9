"""Atomic counters that threads share within kernels. Each is an entry of an int64 array."""

import sys
from typing import Any

import numpy as np
from numba import types

from torchhgp.runtime.jit import inlined, intrinsic

LINE = 16  # the int64s in a pair of cache lines; counters this far apart do not slow each other down
SPINNING_POLLS = 2000  # a few microseconds, after which a waiting thread offers its core to others

_yield_core = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@inlined
def take_ticket(counters: np.ndarray, index: int, end: int) -> int:
    """Add 1 to a counter and return its old value. If it has reached `end`, leave it and return -1."""
    while True:
        ticket = load(counters, index)
        if ticket >= end:
            return -1
        if raise_to(counters, index, ticket + 1) == ticket:  # otherwise another thread took it first
            return ticket


@inlined
def wait_for(counters: np.ndarray, index: int, count: int) -> None:
    """Poll until a counter has reached `count`."""
    polls = 0
    while load(counters, index) < count:
        polls = pause(polls)


@inlined
def pause(polls: int) -> int:
    """Count one more of a waiting thread's `polls`. After many, offer its core to other threads."""
    if polls > SPINNING_POLLS:
        _yield_core()
    return polls + 1


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of `array[index]`, which are an intrinsic's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`. The reader also sees all that was written before an atomic update of it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


def _atomic(operation: str) -> Any:
    """The intrinsic `update(array, index, value)` for an operation of LLVM's. It returns the old entry."""

    def update(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments)
            return builder.atomic_rmw(operation, address, arguments[2], "acq_rel")

        return types.int64(array, types.int64, types.int64), generate

    return intrinsic(update)


add = _atomic("add")  # array[index] += value
raise_to = _atomic("max")  # array[index] = max(array[index], value)
