"""Every private part of Triton that the package uses, and what happens where a release lacks one.

A GPU needs none of them. Without the interpreter's own reductions or the hooks of `shortcuts.py`, it
interprets more slowly. Nothing replaces the interpreter itself.
"""

import pkgutil
from typing import Any

import triton
import triton.language as tl

from torchhgp.errors import Error

WORKING_VERSIONS = "triton>=3.6,<3.10"

SHORTCUT_HOOKS = (
    "TensorHandle",
    "_LangPatchScope.restore",
    "_LangPatchScope.set_attr",
    "_get_np_dtype",
    "_interpreter.load",
    "_interpreter.store",
    "_patch_lang",
)


def _optional(module: str, name: str) -> Any:
    """The attribute `name`, which may be dotted, of one of Triton's modules. None if it is missing."""
    try:
        return pkgutil.resolve_name(f"triton.{module}:{name}")
    except (ImportError, AttributeError):
        return None


def _required_of_interpreter(name: str) -> Any:
    found = _optional("runtime.interpreter", name)
    if found is None:
        raise Error(
            f"Triton {triton.__version__} has no triton.runtime.interpreter.{name}, which kernels='triton' "
            f'needs on the CPU. Install a release that works: pip install "{WORKING_VERSIONS}".'
        )
    return found


def _larger(one: Any, other: Any) -> Any:
    return tl.maximum(one, other)


def _added(one: Any, other: Any) -> Any:
    return one + other


# The interpreter hands a reduction to NumPy only if it combines by one of these two private functions of
# Triton's. With the substitutes it loops in Python.
maximum = _optional("language.standard", "_elementwise_max") or triton.JITFunction(_larger)
add = _optional("language.standard", "_sum_combine") or triton.JITFunction(_added)


def interpreted(function: Any) -> Any:
    """What `triton.jit` returns under TRITON_INTERPRET=1."""
    # Helpers need `rewrite` within a launch, where the interpreter would wrap our error in one of its own.
    _required_of_interpreter("InterpretedFunction.rewrite")
    return _required_of_interpreter("InterpretedFunction")(function)


def interpreted_scalar(value: Any) -> Any:
    """A number, or a tensor's address, as the interpreter holds it."""
    return _required_of_interpreter("_implicit_cvt")(value)


def interpreter_with_hooks() -> Any:
    """The interpreter's module, or None if it lacks any of the hooks that `shortcuts.py` uses."""
    if any(_optional("runtime.interpreter", name) is None for name in SHORTCUT_HOOKS):
        return None
    interpreter = pkgutil.resolve_name("triton.runtime.interpreter")
    return interpreter if hasattr(interpreter._LangPatchScope(), "_changes") else None
