"""A NIR file as nested mappings that read on demand.

`nir.read` loads every array before anything can be checked, follows links out of the file, and rejects
some published networks, so the HDF5 layout is read directly.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py

from torchhgp.errors import InputError
from torchhgp.models.nir.nodes import HALF_WRITTEN
from torchhgp.runtime.memory import require_memory

MAX_ARRAY_VALUES = 2**32  # that is 16 GiB of float32 weights
HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


@contextlib.contextmanager
def open_graph(path: Path) -> Iterator[Mapping[str, Any]]:
    """The top graph of a NIR file. The reader puts the path in front of every message, so they say "it"."""
    try:
        path.open("rb").close()  # Otherwise a missing file would be reported as a damaged one.
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    with _refusing_damage("it"):
        file = h5py.File(path, "r", locking=False)
    with file:
        graph = _LazyGroup(file).get("node")
        if not isinstance(graph, _LazyGroup):
            raise InputError(f"it is an HDF5 file with no NIR graph in it. {_describe_contents(file)}")
        yield graph


def _describe_contents(file: h5py.File) -> str:
    with _refusing_damage("it"):
        if "__type__" in file.attrs:
            return "It holds recorded activity, from nir.write_data. Give the file that nir.write made."
        if set(file) <= {"version"}:
            return HALF_WRITTEN
        return f"Its entries are {', '.join(map(repr, list(file)[:8]))}. Write a network with nir.write."


class _LazyArray:
    """An HDF5 dataset whose shape is known at once, and whose values are read only by `load`."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.shape = dataset.shape or ()

    def load(self) -> Any:
        count = math.prod(self.shape)
        what = f"the array {self._dataset.name}"
        if count > MAX_ARRAY_VALUES:
            raise InputError(
                f"{what} has {count:,} values, and the limit is {MAX_ARRAY_VALUES:,}. Split the layer."
            )
        with _refusing_damage(what):
            if self._dataset.external or self._dataset.is_virtual:
                raise InputError(f"{what} is stored in another file. Write the network again with nir.write.")
            # Each value also gets a byte in two masks: whether it is finite, and whether it is zero.
            require_memory(count * (self._dataset.dtype.itemsize + 2), f"{what}, of {count:,} values,")
            return self._dataset[()]


class _LazyGroup(Mapping[str, Any]):
    """An HDF5 group as a mapping to `_LazyGroup` and `_LazyArray`. It refuses to follow links."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        with _refusing_damage(f"the group {group.name}"):
            self._keys = dict.fromkeys(group)

    def __getitem__(self, key: str) -> Any:
        if key not in self._keys:
            raise KeyError(key)
        what = f"the entry {key!r} of {self._group.name}"
        with _refusing_damage(what):
            if not isinstance(self._group.get(key, getlink=True), h5py.HardLink):
                raise InputError(f"{what} is a link. Write the network again with nir.write.")
            item = self._group[key]
            return _LazyGroup(item) if isinstance(item, h5py.Group) else _LazyArray(h5py.Dataset(item.id))

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@contextlib.contextmanager
def _refusing_damage(what: str) -> Iterator[None]:
    """Turn an error of h5py into an `InputError` about `what`."""
    try:
        yield
    except InputError:
        raise
    except HDF5_ERRORS as error:
        raise InputError(
            f"{what} is truncated, damaged or not NIR, which is HDF5 ({error}). Copy or export it again."
        ) from None
