"""The two decorators for Triton code, which is compiled for CUDA tensors and interpreted for CPU tensors.

`triton.jit` settles that once, at import, from an environment variable. These settle it at each launch.
"""

import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Any

import triton
from torch import Tensor
from triton.runtime.interpreter import InterpretedFunction
from triton.runtime.jit import JITFunction

from torchhgp.kernels.cuda import sizes
from torchhgp.kernels.cuda.shortcuts import as_argument, shortcuts

ALIGNMENT = 16  # bytes

# The interpreter swaps the functions of `triton.language` for its own while it runs, in every thread.
_LANGUAGE = threading.Lock()


class inlined(JITFunction):
    """A helper that only other Triton code calls."""

    def __call__(self, *arguments: Any) -> Any:
        """Only the interpreter gets here: the compiler reads the source."""
        return self._interpreted(*arguments)

    @functools.cached_property
    def _interpreted(self) -> Callable[..., Any]:
        return InterpretedFunction(self.fn).rewrite()


class kernel:
    """A function that Python calls, as `function(count, *arguments)`, for `count` rows or items.

    One that ends with the parameters `ROWS` and `LANES` works on rows, and is also given their mean
    `length`. One that ends with `ITEMS` has a lane for each item. Numbers are annotated `tl.int64`.
    It is compiled once for each tile, whatever the sizes and values. It may write only to whole tensors.
    A named tuple brings its tensors along, but no numbers, and no field may be called `values` or `type`.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.names = list(inspect.signature(function).parameters)
        free = [name for name in self.names if not name.isupper()]
        self.compiled = JITFunction(function, do_not_specialize=free, do_not_specialize_on_alignment=free)
        self.interpreted = InterpretedFunction(function)

    def __call__(self, count: int, *arguments: Any, length: int | None = None) -> None:
        if count == 0:
            return
        operands = [count, *map(_operand, arguments)]
        on_gpu = any(isinstance(each, Tensor) and each.is_cuda for each in _flattened(operands))
        with _LANGUAGE:
            if on_gpu and not triton.knobs.runtime.interpret:
                self.run_compiled(sizes.compiled_tile(count, length), operands)
            else:
                self.run_interpreted(sizes.interpreted_tile(count, length), operands)

    def run_compiled(self, tile: sizes.Tile, operands: list[Any], warmup: bool = False) -> Any:
        options = {**self._shape(tile), "num_warps": tile.warps, "num_stages": 1, "maxnreg": sizes.REGISTERS}
        options["enable_fp_fusion"] = False  # there are no floats, but Triton 3.9 warns unless it is told
        return self.compiled.run(*operands, grid=_grid(tile, operands[0]), warmup=warmup, **options)

    def run_interpreted(self, tile: sizes.Tile, operands: list[Any]) -> None:
        with shortcuts():
            self.interpreted[_grid(tile, operands[0])](*map(as_argument, operands), **self._shape(tile))

    def _shape(self, tile: sizes.Tile) -> dict[str, int]:
        return {"ITEMS": tile.rows} if "ITEMS" in self.names else {"ROWS": tile.rows, "LANES": tile.lanes}


def _grid(tile: sizes.Tile, count: int) -> tuple[int]:
    return (-(-count // tile.rows),)


def _operand(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_field, value))
    return value.contiguous() if isinstance(value, Tensor) else int(value)


def _field(value: Any) -> Any:
    """Inside a tuple, Triton would compile anew for each kind of number and each alignment of a tensor."""
    if not isinstance(value, Tensor):
        return _operand(value) if isinstance(value, tuple) else None
    return value.contiguous() if value.data_ptr() % ALIGNMENT == 0 else value.contiguous().clone()


def _flattened(values: Any) -> Iterator[Any]:
    for value in values:
        yield from _flattened(value) if isinstance(value, tuple) else (value,)
