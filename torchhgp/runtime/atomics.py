"""Counters that threads share within kernels: entries of an int64 array."""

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


@inlined
def take_ticket(counters: np.ndarray, index: int, end: int) -> int:
    """Count up by one and return the old count, or -1 once it has reached `end`."""
    while True:
        ticket = load(counters, index)
        if ticket >= end:
            return -1
        if raise_to(counters, index, ticket + 1) == ticket:
            return ticket


@inlined
def wait_for(counters: np.ndarray, index: int, count: int) -> None:
    polls = 0
    while load(counters, index) < count:
        polls = pause(polls)


@inlined
def pause(polls: int) -> int:
    """Count one more poll."""
    if polls > PATIENCE:
        _yield_core()
    return polls + 1


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]]
    )


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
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


add = _atomic("add")
raise_to = _atomic("max")
