"""Small pieces that many CPU kernels inline.

An `intrinsic` emits LLVM code directly, for what Numba has no fast form of. Its first parameter is Numba's
typing context, which callers do not pass.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types

from torchhgp.kernels.level import INBOUND, MOST_COLUMNS, Rows
from torchhgp.runtime.jit import BOUNDSCHECK, inlined, intrinsic
from torchhgp.runtime.numba_internals import get_item_pointer, get_or_insert_function, memset, populate_array

# The type checker takes the results of these casts for plain integers. An unsigned index
# is faster than a signed one, which Numba checks for a negative value.
int64: Callable[[Any], int] = cast(Any, np.int64)
uint32: Callable[[Any], int] = cast(Any, np.uint32)
uint64: Callable[[Any], int] = cast(Any, np.uint64)

ID_BYTES = 4
_POINTER = ir.IntType(8).as_pointer()


def _row_view(field: str) -> Any:
    """Make the intrinsic `view(rows, index)`, which gives one row of a field of `Rows` as an array.

    Unlike a slice, the view clamps no bounds and counts no reference, which every thread would contend for.
    """
    position = Rows._fields.index(field)

    def view(_: Any, rows: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            offsets, values = (
                context.make_array(rows[at])(context, builder, builder.extract_value(arguments[0], at))
                for at in (0, position)
            )
            first = context.cast(builder, arguments[1], index, types.intp)
            start, stop = (
                builder.load(
                    get_item_pointer(context, builder, rows[0], offsets, [at], boundscheck=BOUNDSCHECK)
                )
                for at in (first, builder.add(first, first.type(1)))
            )
            out = context.make_array(rows[position])(context, builder)
            data = builder.gep(values.data, [start])
            shape = [builder.sub(stop, start)]
            size = first.type(rows[position].dtype.bitwidth // 8)
            populate_array(out, data, shape, [size], size, meminfo=None)
            return out._getvalue()

        return rows[position](rows, index), generate

    return intrinsic(view)


row = _row_view("ids")
row_shares = _row_view("shares")


@inlined
def row_length(rows: Rows, index: int) -> int:
    return rows.offsets[uint64(index + 1)] - rows.offsets[uint64(index)]


@intrinsic
def suffix(_: Any, array: Any, start: Any) -> Any:
    """`array[start:]` of a flat array, with no clamping."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        out = context.make_array(array)(context, builder)
        size = arguments[1].type(array.dtype.bitwidth // 8)
        shape = [builder.sub(whole.nitems, arguments[1])]
        populate_array(out, builder.gep(whole.data, [arguments[1]]), shape, [size], size, meminfo=None)
        return out._getvalue()

    return array(array, types.int64), generate


@inlined
def address(rows: Rows, index: int) -> int:
    """Where a row's ids start in memory. Choosing between two addresses takes no branch."""
    return int64(rows.ids.ctypes.data) + ID_BYTES * rows.offsets[uint64(index)]


@intrinsic
def id_at(_: Any, place: Any) -> Any:
    """The id at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(32).as_pointer())
        return builder.zext(builder.load(pointer), arguments[0].type)

    return types.int64(types.int64), generate


@intrinsic
def item_bits(_: Any, array: Any) -> Any:
    """The width of the array's items in bits, as a constant of the compiled code."""
    return types.int64(array), lambda *_: ir.IntType(64)(array.dtype.bitwidth)


@inlined
def columns_of(loads: np.ndarray) -> int:
    """The number of columns in `loads`. The bounds change nothing, but let the compiler unroll a loop."""
    _stay_scalar()
    return max(INBOUND + 1, min(loads.shape[-1], MOST_COLUMNS))


@intrinsic
def _stay_scalar(_: Any) -> Any:
    """Keep vector instructions out of this function and all that inline it."""
    return types.void(), lambda context, builder, *_: builder.function.attributes.add("noimplicitfloat")


@intrinsic
def select(_: Any, condition: Any, one: Any, other: Any) -> Any:
    """`one if condition else other` with no branch, for a condition that the processor cannot predict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return one(types.boolean, one, one), generate


@intrinsic
def sign_mask(_: Any, value: Any) -> Any:
    """-1 for a negative value, else 0. The compiler would turn a mask that it can see into a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        mask = builder.ashr(arguments[0], word(63))
        hidden = builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [mask], side_effect=False)
        hidden.attributes.add("readnone")
        return hidden

    return types.int64(types.int64), generate


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """`array[:] = 0` for a contiguous array, as fast even in a function that stays scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        memset(builder, view.data, builder.mul(view.nitems, view.itemsize), 0)

    return (types.void(array), generate) if array.layout == "C" else None


@inlined
def mix(seed: int, value: int) -> int:
    """63 random bits that depend only on the two arguments: SplitMix64's finaliser, less its lowest bit."""
    bits = uint64(seed) + (uint64(value) + uint64(1)) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return int64((bits ^ (bits >> uint64(31))) >> uint64(1))


@inlined
def below(bits: int, count: int) -> int:
    """A number from 0 to `count - 1`, from the low 31 of `bits`."""
    return ((bits & 0x7FFFFFFF) * count) >> 31


@inlined
def count_below(ids: np.ndarray, wanted: int) -> int:
    """How many of the sorted `ids` are less than `wanted`."""
    low, high = 0, len(ids)
    while low < high:
        middle = (low + high) >> 1
        if ids[uint64(middle)] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def find(ids: np.ndarray, wanted: int) -> int:
    """The position of `wanted` in sorted `ids`, or -1."""
    low = count_below(ids, wanted)
    return low if low < len(ids) and ids[low] == wanted else -1


@inlined
def counts_to_starts(counts: np.ndarray) -> int:
    """Replace each count by the sum of those before it, and return the sum of all."""
    total = 0
    for index in range(len(counts)):
        count = counts[index]
        counts[index] = total
        total += count
    return total


@intrinsic
def prefetched(_: Any, place: Any) -> Any:
    """Start to bring an address into the cache, and return it. Any number is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _prefetch(builder, builder.inttoptr(arguments[0], _POINTER))
        return arguments[0]

    return types.int64(types.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        _prefetch(builder, builder.bitcast(place, _POINTER))

    return types.void(array, types.int64), generate


def _prefetch(builder: Any, pointer: Any) -> None:
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [_POINTER, word, word, word])
    function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, word(0), word(3), word(1)])  # to read, into every cache, as data


@inlined
def prefetch_row(rows: Rows, index: int) -> None:
    """Prefetch up to 256 ids of a row, 16 to a cache line. The processor follows a longer row by itself."""
    start = rows.offsets[index]
    for position in range(start, min(rows.offsets[index + 1], start + 256) + 15, 16):
        prefetch(rows.ids, position)


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a non-zero int64."""
    return types.int64(types.int64), lambda context, builder, _, arguments: builder.cttz(
        arguments[0], context.get_constant(types.boolean, True)
    )
