"""The work queue, through which a thread hands chunks of a kernel's rows to helper threads, without Python.

Waking a Python thread takes over 100 µs, which is longer than most kernels run. So helpers stay in `serve`
and watch the queue, where the caller posts the address of a function and of its arguments.
Any thread may take any chunk. So the caller waits only for chunks under way, and not for a helper to come.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from torchhgp.runtime.atomics import LINE, add, load, pause, raise_to, take_ticket, wait_for
from torchhgp.runtime.jit import allocating, inlined, intrinsic, kernel
from torchhgp.runtime.numba_internals import CAN_CALL_BY_ADDRESS, STATUS_FIELDS, alloca_once

# A queue is an int64 array with these fields. A *launch* is one call of a kernel, on all its chunks.
# Every chunk that was ever posted has a *ticket*, counted from 0.
POSTED = 0  # how many chunks were posted
TAKEN = 1  # how many of them a thread has begun
FIRST = 2  # the first ticket of the latest launch
ENTRY, FRAME, BOUNDS = 3, 4, 5  # the addresses of that launch's function, arguments and bounds of chunks
CLOSED = 6  # if set, helpers leave
AWAITS_HELPER = 7  # if set, as only tests do, helpers stay and a launch waits until one has taken a chunk
FINISHED = LINE  # how many chunks are done
DEPARTURES = 2 * LINE  # how many helpers have left
HELPED = DEPARTURES + 1  # how many chunks were run by helpers

# A *frame* holds a launch's arguments, and Numba's status of a chunk that raised an exception.
# An *entry* is a function that runs a kernel on the arguments in a frame. All entries have one type.
_ARGUMENTS, _ERROR_CODE, _ERROR_DETAILS = range(3)

_BOUND_BYTES = 8
_WORD, _INDEX = ir.IntType(64), ir.IntType(32)
_ENTRY_TYPE = ir.FunctionType(ir.VoidType(), [_WORD] * 3)  # entry(frame, start, stop)


def new_queue() -> np.ndarray:
    return np.zeros(3 * LINE, np.int64)


def shared(function: Callable[..., None]) -> Callable[..., None]:
    """Compile `function(start, stop, *arguments)` for `threads.over_rows` and `threads.over_chunks`.

    They call the result as `launch(queue, bounds, *arguments)`. The function may allocate arrays, unless it
    is `inlined` too. No references to its arguments are counted: all threads would contend for the counts.
    """
    is_inlined = hasattr(function, "py_func")
    body = function if is_inlined else allocating(function)
    post = _poster(body)

    def launch(queue: np.ndarray, bounds: np.ndarray, *arguments: Any) -> None:
        post(queue, bounds, arguments)

    def launch_alone(queue: np.ndarray, bounds: np.ndarray, *arguments: Any) -> None:
        """For a release of Numba in which helpers cannot call the kernel: the caller runs every chunk."""
        for index in range(len(bounds) - 1):
            body(bounds[index], bounds[index + 1], *arguments)

    launcher = launch if CAN_CALL_BY_ADDRESS else launch_alone
    # Cached code is linked by name, so no two launchers may have the same one.
    launcher.__module__ = body.__module__
    launcher.__name__ = body.__name__
    launcher.__qualname__ = f"launch_{body.__qualname__}"
    return kernel(inlined(launcher))


@kernel
@inlined
def serve(queue: np.ndarray, most_polls: int) -> None:
    """Run posted chunks, until none has come for `most_polls` polls or the queue is closed."""
    polls = 0
    while (polls < most_polls or load(queue, AWAITS_HELPER)) and not load(queue, CLOSED):
        chunks_run = _run_open_chunks(queue)
        polls = 0 if chunks_run else pause(polls)
    add(queue, DEPARTURES, 1)


@inlined
def _post(queue: np.ndarray, bounds: np.ndarray, entry: int, frame: int) -> None:
    """Post a launch's chunks, run those that no helper takes, and wait until all are done."""
    first = queue[POSTED]
    count = len(bounds) - 1
    queue[FIRST] = first
    queue[ENTRY] = entry
    queue[FRAME] = frame
    queue[BOUNDS] = bounds.ctypes.data
    # The caller keeps the first chunk, so that the same rows tend to meet the same cache.
    raise_to(queue, TAKEN, first + 1)
    raise_to(queue, POSTED, first + count)
    if queue[AWAITS_HELPER]:
        wait_for(queue, TAKEN, first + 2)
    _run_chunk(queue, first)
    own_chunks = 1 + _run_open_chunks(queue)
    queue[HELPED] += count - own_chunks
    wait_for(queue, FINISHED, first + count)


@inlined
def _run_open_chunks(queue: np.ndarray) -> int:
    """Take and run chunks until none is left. Returns how many this thread ran."""
    count = 0
    while True:
        ticket = take_ticket(queue, TAKEN, load(queue, POSTED))
        if ticket < 0:
            return count
        _run_chunk(queue, ticket)
        count += 1


@inlined
def _run_chunk(queue: np.ndarray, ticket: int) -> None:
    # The caller cannot return while a ticket is out, so all that the queue points to is alive.
    ends = queue[BOUNDS] + _BOUND_BYTES * (ticket - queue[FIRST])
    _call_entry(queue[ENTRY], queue[FRAME], ends)
    add(queue, FINISHED, 1)


@intrinsic
def _call_entry(_: Any, entry: Any, frame: Any, ends: Any) -> Any:
    """Call the function at the address `entry` with `frame` and the two int64s at the address `ends`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry, frame, ends = arguments
        pair = builder.inttoptr(ends, _WORD.as_pointer())
        start, stop = (builder.load(builder.gep(pair, [_INDEX(at)])) for at in (0, 1))
        builder.call(builder.inttoptr(entry, _ENTRY_TYPE.as_pointer()), [frame, start, stop])

    return types.void(types.int64, types.int64, types.int64), generate


def _poster(body: Any) -> Any:
    """The intrinsic `post(queue, bounds, arguments)`, which makes a frame and an entry for `_post`.

    If a chunk raises an exception, on whatever thread, the caller raises it once all chunks are done.
    """

    def post(typing: Any, queue: Any, bounds: Any, argument_types: Any) -> Any:
        body_type = typing.resolve_value_type(body)
        body_call = body_type.get_call_type(typing, (types.int64, types.int64, *argument_types), {})
        post_type = typing.resolve_value_type(_post)
        post_call = post_type.get_call_type(typing, (queue, bounds, types.int64, types.int64), {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            queue, bounds, arguments = values
            frame_type = ir.LiteralStructType([context.get_value_type(argument_types), *STATUS_FIELDS])
            entry = _define_entry(context, builder.module, body.overloads[body_call.args], frame_type)
            frame = alloca_once(builder, frame_type, zfill=True)
            builder.store(arguments, _field(builder, frame, _ARGUMENTS))
            addresses = [builder.ptrtoint(each, _WORD) for each in (entry, frame)]
            context.get_function(post_type, post_call)(builder, (queue, bounds, *addresses))

            # All chunks are done here. If one of them left an error in the frame, raise it.
            code = builder.load(_field(builder, frame, _ERROR_CODE))
            details = builder.load(_field(builder, frame, _ERROR_DETAILS))
            with builder.if_then(builder.icmp_signed("!=", code, code.type(0)), likely=False):
                context.call_conv.return_status_propagate(builder, _ErrorStatus(code, details))

        return types.void(queue, bounds, argument_types), generate

    return intrinsic(post)


def _field(builder: Any, frame: Any, index: int) -> Any:
    return builder.gep(frame, [_INDEX(0), _INDEX(index)], inbounds=True)


class _ErrorStatus(NamedTuple):
    """The fields of a status that Numba needs to pass an exception on."""

    code: Any
    excinfoptr: Any


def _define_entry(context: Any, module: Any, compiled: Any, frame_type: Any) -> Any:
    """Add a function of `_ENTRY_TYPE` to `module`, which calls `compiled` with the arguments in its frame."""
    function = ir.Function(module, _ENTRY_TYPE, module.get_unique_name("entry"))
    function.linkage = "internal"
    frame_address, start, stop = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    frame = builder.inttoptr(frame_address, frame_type.as_pointer())
    packed = builder.load(_field(builder, frame, _ARGUMENTS))
    arguments = [builder.extract_value(packed, at) for at in range(len(compiled.signature.args) - 2)]
    context.add_linking_libs([compiled.library])
    status, _ = context.call_internal_no_propagate(
        builder, compiled.fndesc, compiled.signature, [start, stop, *arguments]
    )
    with builder.if_then(status.is_error, likely=False):
        builder.store(status.code, _field(builder, frame, _ERROR_CODE))
        builder.store(status.excinfoptr, _field(builder, frame, _ERROR_DETAILS))
    builder.ret_void()
    return function
