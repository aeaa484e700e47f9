"""The checks on the kernels do fail, given the faults that they are there to catch."""

import pytest
import torch

pytest.importorskip("triton")

import triton.language as tl
from triton.runtime.errors import InterpreterError

from tests.kernels.compiler import compiles, emulating
from tests.kernels.launches import interpreted_tiles
from tests.kernels.remote import REMOTE, remote_memory
from tests.kernels.strict import strictly
from torchhgp.kernels.common.primitives_cuda import own_items
from torchhgp.kernels.launching.launch import kernel
from torchhgp.kernels.launching.sizes import Tile


@kernel
def overrun(count: tl.int64, out: tl.tensor, ITEMS: tl.constexpr):
    index, live = own_items(count, ITEMS)
    tl.store(out + index + 1, index, live)


@kernel
def race_of_programs(count: tl.int64, out: tl.tensor, ITEMS: tl.constexpr):
    index, live = own_items(count, ITEMS)
    tl.store(out + index, tl.load(out + (index ^ ITEMS)), live)


@kernel
def race_of_threads(count: tl.int64, out: tl.tensor, ITEMS: tl.constexpr):
    index, live = own_items(count, ITEMS)
    tl.store(out + index, tl.load(out + (index ^ 1)), live)


@kernel
def overflow(count: tl.int64, out: tl.tensor, ITEMS: tl.constexpr):
    index, live = own_items(count, ITEMS)
    tl.store(out + index, index.to(tl.int32) * 2**30, live)


@pytest.mark.parametrize(
    ("faulty", "words"),
    [
        (overrun, "guard word"),
        (race_of_programs, "between programs"),
        (race_of_threads, "between the threads"),
        (overflow, "int32 overflow"),
    ],
)
def test_the_strict_interpreter_catches_a_faulty_kernel(faulty, words):
    with interpreted_tiles(None, Tile(4, 1)), strictly(), pytest.raises(InterpreterError, match=words):
        faulty(8, torch.zeros(8, dtype=torch.int64))


@kernel
def late_overflow(count: tl.int64, out: tl.tensor, ITEMS: tl.constexpr):
    index, live = own_items(count, ITEMS)
    value = index.to(tl.int32)
    for _ in range(3):
        value *= 2**11
    tl.store(out + index, value, live)


def test_the_strict_interpreter_catches_an_overflow_on_a_shortcut_too():
    with interpreted_tiles(None, Tile(4, 1)), strictly(), pytest.raises(InterpreterError, match="an int32"):
        late_overflow(4, torch.zeros(4, dtype=torch.int64))


@compiles
def test_the_emulator_catches_an_overrun():
    with emulating(80, None), pytest.raises(AssertionError, match="guard word"):
        overrun(8, torch.zeros(8, dtype=torch.int64))


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("torch.arange(3)", "without device="),
        ("torch.ones(3, device=REMOTE) + torch.ones(3, device='cpu')", "mixes devices"),
        ("torch.ones(3, device=REMOTE).numpy()", "NumPy view"),
        ("overflow(1, torch.ones(1, device='cpu').long())", "on the host"),
    ],
)
def test_a_tensor_on_the_wrong_device_is_caught(code, words):
    with remote_memory(), pytest.raises(AssertionError, match=words):
        eval(code, {**globals(), "__name__": "torchhgp.faulty"})


def test_waits_are_counted():
    with remote_memory() as memory:
        values = torch.arange(3, device=REMOTE)
        values.cumsum(0)[values]
        assert memory.waits == 0
        int(values[0]), values.tolist(), values[values > 0], values.nonzero(), values.cpu().to(REMOTE)
    assert memory.waits == 6
