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

GUARD = 0xA5  # the value of every byte between two tensors
GUARD_BYTES = 256
NOBODY, SEVERAL = -1, -2  # in place of the one program or thread that has touched an address


class Arena:
    """Copies of a launch's tensors, each between guard words."""

    def __init__(self, operands):
        self.tensors = {}
        mapped(lambda tensor: self.tensors.setdefault(_identity(tensor), tensor), operands)
        rooms = [GUARD_BYTES + -(-tensor.nbytes // 16) * 16 for tensor in self.tensors.values()]
        self.bytes = torch.full((sum(rooms) + GUARD_BYTES,), GUARD, dtype=torch.uint8)
        self.legal = np.zeros(len(self.bytes), bool)
        self.copies = {}
        for (key, tensor), start in zip(self.tensors.items(), np.cumsum([GUARD_BYTES, *rooms])):
            stretch = slice(start, start + tensor.nbytes)
            self.legal[stretch] = True
            self.copies[key] = self.bytes[stretch].view(tensor.dtype).view(tensor.shape).copy_(tensor)

    def copy_of(self, tensor):
        return self.copies[_identity(tensor)]

    def places(self, pointers):
        """The indices into `bytes` of these addresses, which must all lie within tensors."""
        places = pointers.astype(np.int64) - self.bytes.data_ptr()
        assert ((places >= 0) & (places < len(self.legal))).all(), "an access far out of bounds"
        assert self.legal[places].all(), "an access to a guard word"
        return places

    def close(self):
        """Check the guard words, and copy what the launch wrote back to the original tensors."""
        assert (self.bytes.numpy()[~self.legal] == GUARD).all(), "a guard word was overwritten"
        for key, tensor in self.tensors.items():
            if not torch.equal(tensor, self.copies[key]):
                tensor.copy_(self.copies[key])


def _identity(tensor):
    return tensor.data_ptr(), tensor.shape, tensor.dtype


class Accesses:
    """Which actor has touched each address. Two on one address race, unless both read or both are atomic."""

    def __init__(self, size, who):
        self.who = who  # for the message
        self.seen = {kind: np.full(size, NOBODY, np.int32) for kind in ("load", "store", "atomic")}

    def add(self, kind, places, actors):
        for other, seen in self.seen.items():
            if other != kind or kind == "store":
                same_actor = (seen[places] == actors) & (actors != SEVERAL)
                is_safe = (seen[places] == NOBODY) | same_actor
                assert is_safe.all(), f"a race between {self.who}: {other}, then {kind}"
        seen = self.seen[kind]
        before = seen[places]
        seen[places] = actors
        shared_now = seen[places] != actors  # another actor of this access has the same place
        shared_before = (before != NOBODY) & (before != actors)
        seen[places[shared_now | shared_before]] = SEVERAL


class Watcher:
    """Stands in for the interpreter's memory operations during one launch.

    Each public method replaces the one of the same name in the interpreter's builder.
    """

    def __init__(self, arena, tile, programs, generator):
        self.arena = arena
        self.threads = tile.rows * tile.lanes
        self.generator = generator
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
        """Check an access for races, and return the places that it touches."""
        active = np.broadcast_to(mask, pointers.data.shape).astype(bool).ravel()
        places = self.arena.places(pointers.data.ravel()[active])
        # A value with fewer elements than threads is read by several, and written by an unknown one.
        if len(active) == self.threads:
            lanes = np.flatnonzero(active)
        elif kind == "load":
            lanes = np.full(len(places), SEVERAL)
        else:
            lanes = np.flatnonzero(active) + self.threads
        self.programs.add(kind, places, np.full(len(places), self.program))
        self.lanes.add(kind, places, lanes)
        return places

    def _with_rubbish(self, values, mask):
        rubbish = self.generator.integers(-(2**30), 2**30, values.shape).astype(values.dtype)
        return np.where(mask, values, rubbish)

    def create_masked_load(self, pointers, mask, other, *options):
        self._touch("load", pointers, mask.data)
        loaded = self.builder.create_masked_load(interpreter_builder, pointers, mask, other, *options)
        if other is None:
            loaded.data = self._with_rubbish(loaded.data, mask.data)
        return loaded

    def create_masked_store(self, pointers, values, mask, *options):
        places = self._touch("store", pointers, mask.data)
        assert len(set(places.tolist())) == len(places), "two lanes store to one address"
        self.builder.create_masked_store(interpreter_builder, pointers, values, mask, *options)

    def create_atomic_rmw(self, operation, pointers, values, mask, *options):
        self._touch("atomic", pointers, mask.data)
        run = self.builder.create_atomic_rmw
        old = self._shuffled(
            lambda *each: run(interpreter_builder, operation, *each, *options), pointers, values, mask
        )
        old.data = self._with_rubbish(old.data, mask.data)
        return old

    def create_atomic_cas(self, pointers, expected, values, *options):
        self._touch("atomic", pointers, True)
        run = self.builder.create_atomic_cas
        return self._shuffled(
            lambda *each: run(interpreter_builder, *each, *options), pointers, expected, values
        )

    def _shuffled(self, run, *handles):
        """Call `run` with the lanes of `handles` in random order, and put its result back in theirs."""
        order = self.generator.permutation(handles[0].data.size)
        old = run(*(TensorHandle(each.data.ravel()[order], each.dtype) for each in handles))
        return TensorHandle(old.data[order.argsort()].reshape(handles[0].data.shape), old.dtype)


def _refusing_overflow(shortcut, function):
    def checked(earlier, one, other):
        result = shortcut(earlier, one, other)
        if result.dtype == np.int32:
            assert (result == function(one, other, dtype=np.int64)).all(), "an int32 overflow"
        return result

    return checked


@functools.cache
def _checked_shortcuts(patch_language, changes=shortcuts._changes.__wrapped__):
    """`shortcuts._changes` without the shortcuts that touch memory, and with checks for overflow."""
    exact = {
        "__add__": np.add,
        "__radd__": np.add,
        "__mul__": np.multiply,
        "__rmul__": np.multiply,
        "__sub__": np.subtract,
        "__rsub__": lambda one, other, dtype: np.subtract(other, one, dtype=dtype),
    }
    operators = {name: _refusing_overflow(shortcuts._OPERATORS[name], each) for name, each in exact.items()}
    with mock.patch.multiple(
        shortcuts,
        _OPERATORS=shortcuts._OPERATORS | operators,
        _FUNCTIONS={name: each for name, each in shortcuts._FUNCTIONS.items() if name != "load"},
        _store=lambda original, *operands, **options: original(*operands, **options),
    ):
        return changes(patch_language)


@contextlib.contextmanager
def strictly(seed=0):
    """Interpret strictly inside the block. Yields the set of kernels that have been launched there."""
    generator = np.random.default_rng(seed)
    launched = set()
    run = launch.kernel.run_interpreted
    hooks = [name for name in vars(Watcher) if not name.startswith("_")]

    def run_strictly(kernel, tile, operands):
        launched.add(kernel)
        arena = Arena(operands)
        watcher = Watcher(arena, tile, tile.programs_for(operands[0]), generator)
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
