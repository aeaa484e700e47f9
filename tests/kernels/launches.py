"""Every Triton kernel, and the ways of cutting up work that the tests run them with."""

import contextlib
import functools
from unittest import mock

from tests.kernels.calls import arguments_of
from torchhgp.kernels.backends import cuda
from torchhgp.kernels.launching import launch, sizes
from torchhgp.kernels.transfers import tensors_in


def _short_name(kernel):
    """Such as "rows._copy" for the kernel `_copy` of rows_cuda.py."""
    module = kernel.compiled.__module__.rpartition(".")[2].removesuffix("_cuda")
    return f"{module}.{kernel.compiled.__name__}"


KERNELS = {_short_name(each): each for each in launch.KERNELS}

# With these sizes, graphs of twenty nodes need several batches, chunks and programs, and overflow tables.
TINY = {"BATCH": 5, "BINS": 3, "NEAR_SLOTS": 4, "NEAR_PROBES": 2, "CHUNK": 100, "DENSE_CELLS": 0}
TINY |= {"SMALL_ROOM": 0, "TIER_BITS": 1, "TIER_TOTALS": 400}


def tiny_sizes():
    return mock.patch.multiple(sizes, **TINY)


def interpreted_tiles(tile, flat):
    """Make the interpreter take `tile` for kernels on rows, and `flat` for those on single items."""
    return mock.patch.object(
        sizes, "interpreted_tile", lambda count, length: flat if length is None else tile
    )


def tiles_of(kernel):
    """Every tile that a launch on a GPU can pick."""
    lengths = [None] if "ITEMS" in kernel.names else [0, *(2**power for power in range(40))]
    return sorted({sizes.compiled_tile(count, length) for length in lengths for count in (1, 2**10, 2**30)})


@contextlib.contextmanager
def recording():
    """Yields, for each kernel that is interpreted inside it, the operands of its launches."""
    launches = {}
    run = launch.kernel.run_interpreted

    def record(kernel, tile, operands):
        launches.setdefault(kernel, []).append(operands)
        run(kernel, tile, operands)

    with mock.patch.object(launch.kernel, "run_interpreted", record):
        yield launches


def variants(launches):
    """The types of each kernel's tensors, which is all that it is compiled anew for, besides its tile."""
    return {
        (kernel, *(each.dtype for each in tensors_in(tuple(operands))))
        for kernel, all_operands in launches.items()
        for operands in all_operands
    }


@functools.cache
def kernels_launched(operation):
    """What `recording` yields for two sample calls of the operation."""
    with recording() as launches:
        for seed in range(2):
            getattr(cuda, operation)(*arguments_of(operation, seed))
    return launches
