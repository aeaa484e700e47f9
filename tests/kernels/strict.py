"""Triton's interpreter, made to show what it would hide.

Each launch works on copies of its tensors with guard words between them, and every access is checked.
Programs, and the lanes of an atomic operation, run in shuffled order. A masked lane that was given no
`other` value gets rubbish. An int32 overflow, a division by zero, and a data race all fail the test.
"""

import contextlib
import dataclasses
import functools
from unittest import mock

import numpy as np
import torch
from triton.runtime.interpreter import TensorHandle, interpreter_builder

from tests.kernels.calls import mapped
from torchhgp.kernels.launching import launch, shortcuts

GUARD_BYTES, GUARD = 256, 0xA5
NOBODY, SEVERAL = -1, -2


class Arena:
    """Copies of a launch's tensors, each between guard words."""

    def __init__(self, operands):
        self.tensors = {}
        mapped(lambda tensor: self.tensors.setdefault(_identity(tensor), tensor), operands)
        rooms = [GUARD_BYTES + -(-tensor.nbytes // 16) * 16 for tensor in self.tensors.values()]
        self.bytes = torch.full((sum(rooms) + GUARD_BYTES,), GUARD, dtype=torch.uint8)
        self.legal, self.copies = np.zeros(len(self.bytes), bool), {}
        for (key, tensor), start in zip(self.tensors.items(), np.cumsum([GUARD_BYTES, *rooms])):
            stretch = slice(start, start + tensor.nbytes)
            self.legal[stretch] = True
            self.copies[key] = self.bytes[stretch].view(tensor.dtype).view(tensor.shape).copy_(tensor)

    def copy_of(self, tensor):
        return self.copies[_identity(tensor)]

    def places(self, pointers):
        places = pointers.astype(np.int64) - self.bytes.data_ptr()
        assert ((places >= 0) & (places < len(self.legal))).all(), "an access far out of bounds"
        assert self.legal[places].all(), "an access to a guard word"
        return places

    def close(self):
        assert (self.bytes.numpy()[~self.legal] == GUARD).all(), "a guard word was overwritten"
        for key, tensor in self.tensors.items():
            if not torch.equal(tensor, self.copies[key]):
                tensor.copy_(self.copies[key])


def _identity(tensor):
    return tensor.data_ptr(), tensor.shape, tensor.dtype


class Accesses:
    """Who has touched each address. Two that do so race, unless both only read or both are atomic."""

    def __init__(self, size, who):
        self.who, self.seen = (
            who,
            {kind: np.full(size, NOBODY, np.int32) for kind in ("load", "store", "atomic")},
        )

    def add(self, kind, places, actors):
        for other, seen in self.seen.items():
            if other != kind or kind == "store":
                same = (seen[places] == actors) & (actors != SEVERAL)
                assert ((seen[places] == NOBODY) | same).all(), (
                    f"a race between {self.who}: {other}, then {kind}"
                )
        seen = self.seen[kind]
        before, seen[places] = seen[places], actors
        seen[places[(seen[places] != actors) | ((before != NOBODY) & (before != actors))]] = SEVERAL


class Watcher:
    """Stands in for the interpreter's memory operations during one launch."""

    def __init__(self, arena, tile, programs, generator):
        self.arena, self.threads, self.generator = arena, tile.rows * tile.lanes, generator
        self.order = generator.permutation(programs)
        self.programs = Accesses(len(arena.legal), "programs")
        self.builder = type(interpreter_builder)

    def set_grid_idx(self, x, y, z):
        self.program = int(self.order[x])
        self.create_barrier()
        interpreter_builder.grid_idx = self.program, y, z

    def create_barrier(self):
        self.lanes = Accesses(len(self.arena.legal), "the threads of a program")

    def _touch(self, kind, pointers, mask):
        """A value that has fewer elements than there are threads is read by several, and written by one."""
        active = np.broadcast_to(mask, pointers.data.shape).astype(bool).ravel()
        places, spread = self.arena.places(pointers.data.ravel()[active]), len(active) == self.threads
        lanes = np.flatnonzero(active) + (0 if spread else self.threads)
        self.programs.add(kind, places, np.full(len(places), self.program))
        self.lanes.add(kind, places, lanes if spread or kind != "load" else np.full(len(places), SEVERAL))
        return places, active

    def _rubbish(self, like, dtype):
        return self.generator.integers(-(2**30), 2**30, like.shape).astype(dtype)

    def create_masked_load(self, pointers, mask, other, *options):
        self._touch("load", pointers, mask.data)
        loaded = self.builder.create_masked_load(interpreter_builder, pointers, mask, other, *options)
        if other is None:
            loaded.data = np.where(mask.data, loaded.data, self._rubbish(loaded.data, loaded.data.dtype))
        return loaded

    def create_masked_store(self, pointers, values, mask, *options):
        places, _ = self._touch("store", pointers, mask.data)
        assert len(set(places.tolist())) == len(places), "two lanes store to one address"
        self.builder.create_masked_store(interpreter_builder, pointers, values, mask, *options)

    def create_atomic_rmw(self, operation, pointers, values, mask, *options):
        self._touch("atomic", pointers, mask.data)
        run = self.builder.create_atomic_rmw
        old = self._shuffled(
            lambda *each: run(interpreter_builder, operation, *each, *options), pointers, values, mask
        )
        old.data = np.where(mask.data, old.data, self._rubbish(old.data, old.data.dtype))
        return old

    def create_atomic_cas(self, pointers, expected, values, *options):
        self._touch("atomic", pointers, True)
        run = self.builder.create_atomic_cas
        return self._shuffled(
            lambda *each: run(interpreter_builder, *each, *options), pointers, expected, values
        )

    def _shuffled(self, run, *handles):
        order = self.generator.permutation(handles[0].data.size)
        old = run(*(TensorHandle(each.data.ravel()[order], each.dtype) for each in handles))
        return TensorHandle(old.data[order.argsort()].reshape(handles[0].data.shape), old.dtype)


def _refusing_overflow(quick, function):
    def checked(like, one, other):
        result = quick(like, one, other)
        if result.dtype == np.int32:
            assert (result == function(one, other, dtype=np.int64)).all(), "an int32 overflow"
        return result

    return checked


@functools.cache
def _checked_shortcuts(patch_language, changes=shortcuts._changes.__wrapped__):
    """The shortcuts, but for those that touch memory, and with the interpreter's own check of overflow."""
    exact = {"__add__": np.add, "__radd__": np.add, "__mul__": np.multiply, "__rmul__": np.multiply}
    exact |= {
        "__sub__": np.subtract,
        "__rsub__": lambda one, other, dtype: np.subtract(other, one, dtype=dtype),
    }
    operators = {name: _refusing_overflow(shortcuts._OPERATORS[name], each) for name, each in exact.items()}
    with mock.patch.multiple(
        shortcuts,
        _OPERATORS=shortcuts._OPERATORS | operators,
        _FUNCTIONS={name: each for name, each in shortcuts._FUNCTIONS.items() if name != "load"},
        _store=lambda slow, *operands, **options: slow(*operands, **options),
    ):
        return changes(patch_language)


@contextlib.contextmanager
def strictly(seed=0):
    """Yields the set of kernels that have been launched inside it."""
    generator, launched, run = np.random.default_rng(seed), set(), launch.kernel.run_interpreted
    hooks = [name for name in vars(Watcher) if not name.startswith("_")]

    def run_strictly(kernel, tile, operands):
        launched.add(kernel)
        arena = Arena(operands)
        watcher = Watcher(arena, tile, -(-operands[0] // tile.rows), generator)
        replacements = {name: getattr(watcher, name) for name in hooks}
        options = dataclasses.replace(interpreter_builder.options, debug=True)
        with (
            mock.patch.multiple(interpreter_builder, options=options, **replacements),
            mock.patch.object(shortcuts, "_changes", _checked_shortcuts),
            np.errstate(all="raise"),
        ):
            run(kernel, tile, mapped(arena.copy_of, operands))
        arena.close()

    with mock.patch.object(launch.kernel, "run_interpreted", run_strictly):
        yield launched
