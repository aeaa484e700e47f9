"""Every Triton kernel, and the ways of cutting up work that the tests run them with."""

import importlib
import pkgutil
from unittest import mock

from torchhgp.kernels import cuda
from torchhgp.kernels.cuda import launch, sizes

KERNELS = {
    f"{module.name}.{name}": value
    for module in pkgutil.iter_modules(cuda.__path__)
    for name, value in vars(importlib.import_module(f"{cuda.__name__}.{module.name}")).items()
    if isinstance(value, launch.kernel) and value.compiled.__module__.endswith(f".{module.name}")
}

# Small enough for graphs of twenty nodes to need several batches, chunks and programs, and to overflow.
TINY = {"BATCH": 5, "BINS": 3, "NEAR_SLOTS": 4, "NEAR_PROBES": 2, "CHUNK": 100, "DENSE_CELLS": 0}


def tiny_sizes():
    return mock.patch.multiple(sizes, **TINY)


def interpreted_tiles(tile, flat):
    return mock.patch.object(
        sizes, "interpreted_tile", lambda count, length: flat if length is None else tile
    )


def tiles_of(kernel):
    """Every tile that a launch on a GPU can pick."""
    lengths = [None] if "ITEMS" in kernel.names else [0, *(2**power for power in range(40))]
    return sorted({sizes.compiled_tile(count, length) for length in lengths for count in (1, 2**10, 2**30)})
