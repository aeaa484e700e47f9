"""Handing a kernel's ranges of rows to other threads without Python.

Waking a Python thread takes over 100 µs, which is longer than most kernels run. So helpers stay in `serve`
and watch a *work queue*, where the calling thread posts the address of a function and of its arguments.
Any thread may take any range: the caller never waits for a helper to come, only for a range under way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from torchhgp.runtime.atomics import LINE, add, load, pause, raise_to, take_ticket, wait_for
from torchhgp.runtime.jit import allocating, inlined, intrinsic, kernel
from torchhgp.runtime.numba_internals import CAN_CALL_BY_ADDRESS, STATUS_FIELDS, alloca_once

# The fields of a queue. Every range that was ever posted has a ticket, counted from 0.
POSTED, TAKEN, FIRST, ENTRY, FRAME, BOUNDS, CLOSED = range(7)
FINISHED, DEPARTURES = LINE, 2 * LINE

_WORD, _INDEX = ir.IntType(64), ir.IntType(32)
_ENTRY_TYPE = ir.FunctionType(ir.VoidType(), [_WORD] * 3)  # frame, start, stop


def new_queue() -> np.ndarray:
    return np.zeros(3 * LINE, np.int64)


def shared(function: Callable[..., None]) -> Callable[..., None]:
    """Compile `function(start, stop, *arguments)` as `launch(queue, bounds, *arguments)`.

    It may allocate arrays, unless it is `inlined` too. Its arguments count no references: all threads would
    contend for the counts.
    """
    body = function if hasattr(function, "py_func") else allocating(function)
    run = _runner(body)

    def launch(queue: np.ndarray, bounds: np.ndarray, *arguments: Any) -> None:
        run(queue, bounds, arguments)

    def launch_alone(queue: np.ndarray, bounds: np.ndarray, *arguments: Any) -> None:
        for index in range(len(bounds) - 1):
            body(bounds[index], bounds[index + 1], *arguments)

    chosen = launch if CAN_CALL_BY_ADDRESS else launch_alone
    # Cached code is linked by name, so no two launchers may have the same one.
    chosen.__module__, chosen.__name__ = body.__module__, body.__name__
    chosen.__qualname__ = f"launch_{body.__qualname__}"
    return kernel(inlined(chosen))


@kernel
@inlined
def serve(queue: np.ndarray, most_polls: int) -> None:
    """Run posted ranges, until none has come for `most_polls` polls or the queue is closed."""
    polls = 0
    while polls < most_polls and not load(queue, CLOSED):
        polls = 0 if _run_ranges(queue) else pause(polls)
    add(queue, DEPARTURES, 1)


@inlined
def _post(queue: np.ndarray, bounds: np.ndarray, entry: int, frame: int) -> None:
    """The caller keeps the first range, so that the same rows tend to meet the same cache."""
    first, count = queue[POSTED], len(bounds) - 1
    queue[FIRST], queue[ENTRY], queue[FRAME], queue[BOUNDS] = first, entry, frame, bounds.ctypes.data
    raise_to(queue, TAKEN, first + 1)
    raise_to(queue, POSTED, first + count)
    _run_range(queue, first)
    _run_ranges(queue)
    wait_for(queue, FINISHED, first + count)


@inlined
def _run_ranges(queue: np.ndarray) -> bool:
    found = False
    while True:
        ticket = take_ticket(queue, TAKEN, load(queue, POSTED))
        if ticket < 0:
            return found
        _run_range(queue, ticket)
        found = True


@inlined
def _run_range(queue: np.ndarray, ticket: int) -> None:
    """The caller cannot return while a ticket is out, so all that the queue points to is alive."""
    _enter(queue[ENTRY], queue[FRAME], queue[BOUNDS] + 8 * (ticket - queue[FIRST]))
    add(queue, FINISHED, 1)


@intrinsic
def _enter(_: Any, entry: Any, frame: Any, ends: Any) -> Any:
    """Call the function at `entry` with `frame` and the two int64s at `ends`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pair = builder.inttoptr(arguments[2], _WORD.as_pointer())
        start, stop = (builder.load(builder.gep(pair, [_INDEX(at)])) for at in (0, 1))
        builder.call(builder.inttoptr(arguments[0], _ENTRY_TYPE.as_pointer()), [arguments[1], start, stop])

    return types.void(types.int64, types.int64, types.int64), generate


def _runner(body: Any) -> Any:
    """`run(queue, bounds, arguments)`: put the arguments in a frame, and post `body` with it.

    A frame also has room for Numba's status of a range that raised, which the caller then raises.
    """

    def run(typing: Any, queue: Any, bounds: Any, packed: Any) -> Any:
        call = typing.resolve_value_type(body).get_call_type(typing, (types.int64, types.int64, *packed), {})
        post = typing.resolve_value_type(_post).get_call_type(
            typing, (queue, bounds, types.int64, types.int64), {}
        )

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            entry, frame_type = _entry(context, builder.module, body.overloads[call.args], packed)
            frame = alloca_once(builder, frame_type, zfill=True)
            builder.store(arguments[2], _field(builder, frame, 0))
            addresses = [builder.ptrtoint(each, _WORD) for each in (entry, frame)]
            context.get_function(typing.resolve_value_type(_post), post)(
                builder, arguments[:2] + tuple(addresses)
            )
            code, details = (builder.load(_field(builder, frame, at)) for at in (1, 2))
            with builder.if_then(builder.icmp_signed("!=", code, code.type(0)), likely=False):
                context.call_conv.return_status_propagate(builder, _Failure(code, details))

        return types.void(queue, bounds, packed), generate

    return intrinsic(run)


def _field(builder: Any, frame: Any, index: int) -> Any:
    return builder.gep(frame, [_INDEX(0), _INDEX(index)], inbounds=True)


class _Failure(NamedTuple):
    """The fields of a status that Numba needs to pass an exception on."""

    code: Any
    excinfoptr: Any


def _entry(context: Any, module: Any, compiled: Any, packed: Any) -> tuple[Any, Any]:
    """A function of `_ENTRY_TYPE` that calls `compiled`, and the type of its frame."""
    frame_type = ir.LiteralStructType([context.get_value_type(packed), *STATUS_FIELDS])
    function = ir.Function(module, _ENTRY_TYPE, module.get_unique_name("entry"))
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    frame = builder.inttoptr(function.args[0], frame_type.as_pointer())
    arguments = builder.load(_field(builder, frame, 0))
    values = [builder.extract_value(arguments, at) for at in range(len(packed))]
    context.add_linking_libs([compiled.library])
    status, _ = context.call_internal_no_propagate(
        builder, compiled.fndesc, compiled.signature, [*function.args[1:], *values]
    )
    with builder.if_then(status.is_error, likely=False):
        builder.store(status.code, _field(builder, frame, 1))
        builder.store(status.excinfoptr, _field(builder, frame, 2))
    builder.ret_void()
    return function, frame_type
