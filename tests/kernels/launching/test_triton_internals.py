"""Where a release of Triton lacks a private part, kernels still work, or the error names releases."""

import importlib.util

import pytest
import torch

pytest.importorskip("triton")

import triton.language as tl
from triton.runtime import interpreter

import torchhgp
from tests.graphs import ids, rows_of
from tests.kernels.calls import OPERATIONS, arguments_of, plain
from torchhgp.kernels.backends import cpu, cuda
from torchhgp.kernels.common import primitives_cuda
from torchhgp.kernels.launching import launch, shortcuts, triton_internals


def imported_afresh(module):
    """A second copy of the module, which finds Triton as it is now."""
    spec = importlib.util.spec_from_file_location("copy", module.__file__)
    copy = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(copy)
    return copy


@pytest.fixture
def release_without_a_hook(monkeypatch):
    """Launch with the `shortcuts` that a release of Triton gets if it lacks one of their hooks."""
    with monkeypatch.context() as patch:
        patch.delattr(interpreter, "_patch_lang")
        fallback = imported_afresh(shortcuts)
    assert fallback.interpreter is None
    monkeypatch.setattr(launch, "shortcuts", fallback.shortcuts)


@pytest.mark.usefixtures("release_without_a_hook")
def test_reductions_are_interpreted_without_the_functions_that_the_interpreter_knows(monkeypatch):
    with monkeypatch.context() as patch:
        for name in ("_elementwise_max", "_sum_combine"):
            patch.delattr(f"triton.language.standard.{name}")
        substitutes = imported_afresh(triton_internals)
    for name in ("add", "maximum"):
        assert getattr(substitutes, name) is not getattr(primitives_cuda, name)
        monkeypatch.setattr(primitives_cuda, name, getattr(substitutes, name))
    arguments = rows_of([[0, 1, 2], [1]]), ids([4, 2, 4]), 5
    assert plain(cuda.map_rows(*arguments)) == plain(cpu.map_rows(*arguments))


@pytest.mark.usefixtures("release_without_a_hook")
@pytest.mark.parametrize("operation", OPERATIONS)
def test_results_are_the_same_without_the_shortcuts(operation):
    arguments = arguments_of(operation, 1)
    assert plain(getattr(cuda, operation)(*arguments)) == plain(getattr(cpu, operation)(*arguments))


@pytest.mark.parametrize("name", triton_internals.SHORTCUT_HOOKS)
def test_any_missing_hook_turns_the_shortcuts_off(name, monkeypatch):
    assert triton_internals.interpreter_with_hooks() is interpreter
    monkeypatch.delattr(f"{interpreter.__name__}.{name}")
    assert triton_internals.interpreter_with_hooks() is None


def store_count(count: tl.int64, out: tl.tensor, ITEMS: tl.constexpr):
    tl.store(out, count)


@pytest.mark.parametrize("name", ["InterpretedFunction", "InterpretedFunction.rewrite", "_implicit_cvt"])
def test_without_the_interpreter_the_error_names_versions_that_work(name, monkeypatch):
    monkeypatch.delattr(f"{interpreter.__name__}.{name}")
    shortcuts._scalar.cache_clear()
    with pytest.raises(torchhgp.Error, match=f'{name}.*pip install "triton>=3.6'):
        launch.kernel(store_count)(1, torch.zeros(1, dtype=torch.int64))
