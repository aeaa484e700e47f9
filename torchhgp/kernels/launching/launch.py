"""The two decorators for Triton code, which is compiled for CUDA tensors and interpreted for CPU tensors.

`triton.jit` settles that once, at import, from an environment variable. These settle it at each launch.
"""

import functools
import inspect
import os
import threading
from collections.abc import Callable
from typing import Any

import triton
from torch import Tensor

from torchhgp.kernels.launching import sizes, triton_internals
from torchhgp.kernels.launching.shortcuts import as_argument, shortcuts
from torchhgp.kernels.transfers import ALIGNMENT, tensors_in
from torchhgp.runtime.lazy import lazy

KERNELS: list["kernel"] = []  # all of the package's

# The interpreter swaps the functions of `triton.language` for its own while it runs, in every thread.
_LANGUAGE = threading.RLock()

# A fork waits for another thread's launch to end: the child would find the lock taken, and the language
# swapped, for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_LANGUAGE.acquire, after_in_parent=_LANGUAGE.release, after_in_child=_LANGUAGE.release
    )


class inlined(triton.JITFunction):
    """A helper that only other Triton code calls."""

    def __call__(self, *arguments: Any) -> Any:
        """Only the interpreter gets here: the compiler reads the source."""
        return self._interpreted(*arguments)

    @lazy
    def _interpreted(self) -> Callable[..., Any]:
        return triton_internals.interpreted_helper(self.fn)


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
        self.compiled = triton.JITFunction(
            function, do_not_specialize=free, do_not_specialize_on_alignment=free
        )
        self.tiles = (sizes.FLAT,) if "ITEMS" in self.names else sizes.ROW_TILES
        self.launched: set[sizes.Tile] = set()  # the tiles that a GPU took, or would have taken
        if function.__module__.startswith("torchhgp.kernels."):
            KERNELS.append(self)

    def __call__(self, count: int, *arguments: Any, length: int | None = None) -> None:
        if count == 0:
            return
        operands, tile = [count, *map(_operand, arguments)], sizes.compiled_tile(count, length)
        with _LANGUAGE:
            if _is_for_gpu(operands):
                self.run_compiled(tile, operands)
            else:
                self.run_interpreted(sizes.interpreted_tile(count, length), operands)
        self.launched.add(tile)

    def bound(self, count: int, *arguments: Any, length: int | None = None) -> Callable[..., None]:
        """The same for many launches, which differ only in the numbers that follow these arguments.

        The binary is looked up once, and so are the addresses. That is most of what a launch costs the host.
        """
        operands = [count, *map(_operand, arguments)]
        if count == 0 or not _is_for_gpu(operands):
            return functools.partial(self, *operands, length=length)
        tile = sizes.compiled_tile(count, length)
        shape = self._shape(tile).values()
        with _LANGUAGE:
            numbers = [0] * (len(self.names) - len(operands) - len(shape))
            launch = self.run_compiled(tile, operands + numbers, warmup=True)[*_grid(tile, count), 1, 1]
        addresses = [*map(_address, operands)]

        def run(*numbers: int, alive: list[Any] = operands) -> None:
            launch(*addresses, *numbers, *shape)
            self.launched.add(tile)

        return run

    def run_compiled(self, tile: sizes.Tile, operands: list[Any], warmup: bool = False) -> Any:
        options = {**self._shape(tile), "num_warps": tile.warps, "num_stages": 1, "maxnreg": sizes.REGISTERS}
        options["enable_fp_fusion"] = False  # there are no floats, but Triton 3.9 warns unless it is told
        grid = _grid(tile, operands[0])
        if warmup:
            return self.compiled.warmup(*operands, grid=grid, **options)
        return self.compiled[grid](*operands, **options)

    def run_interpreted(self, tile: sizes.Tile, operands: list[Any]) -> None:
        launch, arguments = self._interpreted[_grid(tile, operands[0])], [*map(as_argument, operands)]
        with shortcuts():
            launch(*arguments, **self._shape(tile))

    @lazy
    def _interpreted(self) -> Any:
        return triton_internals.interpreted(self.compiled.fn)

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


def _address(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_address, value))
    return value.data_ptr() if isinstance(value, Tensor) else value


def _is_for_gpu(operands: list[Any]) -> bool:
    return next(tensors_in(tuple(operands))).is_cuda and not triton.knobs.runtime.interpret
