"""The two decorators for Triton code, which is compiled for CUDA tensors and interpreted for CPU tensors.

`triton.jit` makes that choice once, at import, from an environment variable. These make it at each launch.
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

KERNELS: list["kernel"] = []  # all that the package defines

# While the interpreter runs, it replaces the functions of `triton.language` for every thread. So only one
# thread at a time may interpret or compile.
_LANGUAGE_LOCK = threading.RLock()

# A fork waits for another thread's launch to end. Otherwise the child would find the lock taken, and the
# functions replaced, for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_LANGUAGE_LOCK.acquire,
        after_in_parent=_LANGUAGE_LOCK.release,
        after_in_child=_LANGUAGE_LOCK.release,
    )


class inlined(triton.JITFunction):
    """Decorates a helper that only other Triton code calls."""

    def __call__(self, *arguments: Any) -> Any:
        """Only the interpreter calls a helper. The compiler reads its source instead."""
        return self._interpreted(*arguments)

    @lazy
    def _interpreted(self) -> Callable[..., Any]:
        # Calling the rewritten function itself saves patching `triton.language` again at each call.
        return triton_internals.interpreted(self.fn).rewrite()


class kernel:
    """Decorates a Triton function that Python calls, as `function(count, *arguments)`.

    A function whose last parameters are `ROWS` and `LANES` works on `count` rows, and its caller also passes
    their mean `length`. One whose last parameter is `ITEMS` has a lane for each of `count` items.

    It is compiled once for each tile, whatever the sizes and values. Numbers are annotated `tl.int64`.
    It may write only to whole tensors, since a view may be passed as a copy. A named tuple brings its tensors
    along, but none of its numbers, and no field may be called `values` or `type`.

    Attributes:
        names: the function's parameters.
        tiles: all that a launch on a GPU can take.
        launched: the tiles that launches took on a GPU, or would have taken there.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self.names = list(inspect.signature(function).parameters)
        variables = [name for name in self.names if not name.isupper()]
        self.compiled = triton.JITFunction(
            function, do_not_specialize=variables, do_not_specialize_on_alignment=variables
        )
        self.tiles = (sizes.FLAT,) if "ITEMS" in self.names else sizes.ROW_TILES
        self.launched: set[sizes.Tile] = set()
        if function.__module__.startswith("torchhgp.kernels."):
            KERNELS.append(self)

    def __call__(self, count: int, *arguments: Any, length: int | None = None) -> None:
        if count == 0:
            return
        operands = [count, *map(_operand, arguments)]
        tile = sizes.compiled_tile(count, length)
        with _LANGUAGE_LOCK:
            if _is_for_gpu(operands):
                self.run_compiled(tile, operands)
            else:
                self.run_interpreted(sizes.interpreted_tile(count, length), operands)
        self.launched.add(tile)

    def bound(self, count: int, *arguments: Any, length: int | None = None) -> Callable[..., None]:
        """Fix the first arguments for many launches. The result takes the others, which must be numbers.

        The binary and the addresses are looked up only once. That is most of what a launch costs the host.
        """
        operands = [count, *map(_operand, arguments)]
        if count == 0 or not _is_for_gpu(operands):
            return functools.partial(self, *operands, length=length)
        tile = sizes.compiled_tile(count, length)
        constants = self._constants(tile).values()
        placeholders = [0] * (len(self.names) - len(operands) - len(constants))
        with _LANGUAGE_LOCK:
            binary = self.run_compiled(tile, operands + placeholders, warmup=True)
            launch = binary[tile.programs_for(count), 1, 1]
        addresses = [*map(_address, operands)]

        # The default keeps the tensors alive for as long as their addresses are in use.
        def run(*numbers: int, tensors: list[Any] = operands) -> None:
            launch(*addresses, *numbers, *constants)
            self.launched.add(tile)

        return run

    def run_compiled(self, tile: sizes.Tile, operands: list[Any], warmup: bool = False) -> Any:
        """Launch on a GPU, or with `warmup` only compile. Returns the binary."""
        options = {
            **self._constants(tile),
            "num_warps": tile.warps,
            "num_stages": 1,
            "maxnreg": sizes.REGISTERS,
            "enable_fp_fusion": False,  # there are no floats, but Triton 3.9 warns unless it is told
        }
        grid = (tile.programs_for(operands[0]),)
        if warmup:
            return self.compiled.warmup(*operands, grid=grid, **options)
        return self.compiled[grid](*operands, **options)

    def run_interpreted(self, tile: sizes.Tile, operands: list[Any]) -> None:
        launch = self._interpreted[(tile.programs_for(operands[0]),)]
        arguments = [*map(as_argument, operands)]
        with shortcuts():
            launch(*arguments, **self._constants(tile))

    @lazy
    def _interpreted(self) -> Any:
        return triton_internals.interpreted(self.compiled.fn)

    def _constants(self, tile: sizes.Tile) -> dict[str, int]:
        return {"ITEMS": tile.rows} if "ITEMS" in self.names else {"ROWS": tile.rows, "LANES": tile.lanes}


def _operand(value: Any) -> Any:
    """An argument as Triton takes it: a contiguous tensor, an int, or a named tuple of tensors."""
    if isinstance(value, tuple):
        return type(value)(*map(_tuple_field, value))
    return value.contiguous() if isinstance(value, Tensor) else int(value)


def _tuple_field(value: Any) -> Any:
    """Drop a number and align a tensor. Within a tuple, Triton would compile anew for each kind of either."""
    if isinstance(value, tuple):
        return _operand(value)
    if not isinstance(value, Tensor):
        return None
    return value.contiguous() if value.data_ptr() % ALIGNMENT == 0 else value.contiguous().clone()


def _address(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_address, value))
    return value.data_ptr() if isinstance(value, Tensor) else value


def _is_for_gpu(operands: list[Any]) -> bool:
    first_tensor = next(tensors_in(tuple(operands)))
    return first_tensor.is_cuda and not triton.knobs.runtime.interpret
