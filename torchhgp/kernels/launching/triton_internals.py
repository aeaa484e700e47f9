"""Every private part of Triton that the package uses, and what happens where a release lacks one.

A GPU needs none of them. Without the interpreter's own reductions or the hooks of `shortcuts.py`, it
interprets more slowly. Nothing replaces the interpreter itself.
"""

import functools
import importlib
from typing import Any

import triton
import triton.language as tl

from torchhgp.errors import Error

WORKING_VERSIONS = "triton>=3.6,<3.10"

SHORTCUT_HOOKS = ["_patch_lang", "_LangPatchScope.set_attr", "_LangPatchScope.restore", "TensorHandle"]
SHORTCUT_HOOKS += ["_get_np_dtype", "_interpreter.load", "_interpreter.store"]


def _optional(module: str, name: str) -> Any:
    try:
        return functools.reduce(getattr, name.split("."), importlib.import_module(f"triton.{module}"))
    except (ImportError, AttributeError):
        return None


def _of_interpreter(name: str) -> Any:
    if (found := _optional("runtime.interpreter", name)) is None:
        raise Error(
            f"Triton {triton.__version__} has no triton.runtime.interpreter.{name}, which kernels='triton' "
            f'needs on the CPU. Install a release that works: pip install "{WORKING_VERSIONS}".'
        )
    return found


def _larger(one: Any, other: Any) -> Any:
    return tl.maximum(one, other)


def _added(one: Any, other: Any) -> Any:
    return one + other


# The interpreter hands reductions with just these functions to NumPy. With others it loops in Python.
maximum = _optional("language.standard", "_elementwise_max") or triton.JITFunction(_larger)
add = _optional("language.standard", "_sum_combine") or triton.JITFunction(_added)


def interpreted(function: Any) -> Any:
    """What `triton.jit` returns under TRITON_INTERPRET=1."""
    _of_interpreter("InterpretedFunction.rewrite")  # now: within a launch, the error would be wrapped
    return _of_interpreter("InterpretedFunction")(function)


def interpreted_helper(function: Any) -> Any:
    """The same for a function that a kernel calls, without the cost of patching the language again."""
    return interpreted(function).rewrite()


def interpreted_scalar(value: Any) -> Any:
    """A number, or a tensor's address, as the interpreter holds it."""
    return _of_interpreter("_implicit_cvt")(value)


@functools.cache
def interpreter_with_hooks() -> Any:
    """The interpreter's module, if it has all that `shortcuts.py` reaches into."""
    if any(_optional("runtime.interpreter", name) is None for name in SHORTCUT_HOOKS):
        return None
    interpreter = importlib.import_module("triton.runtime.interpreter")
    return interpreter if hasattr(interpreter._LangPatchScope(), "_changes") else None
