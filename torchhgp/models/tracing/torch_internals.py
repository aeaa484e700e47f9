"""Every private part of torch that the tracer uses, and what happens where a release lacks one.

Nothing public shows each operator with its named arguments, so those two parts are required. Without the
others, reading is slower, fused operators are refused, or a compiled model's layers have longer names.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from torchhgp.errors import Error

WORKING_VERSIONS = "torch>=2.6,<2.14"


class Schema(NamedTuple):
    name: str  # such as `aten::add_`
    defaults: dict[str, Any]  # for each argument, in order
    is_mutable: bool


def intercepting(handler: Callable[[Any, Any, dict[str, Any]], Any]) -> AbstractContextManager[Any]:
    """Within, `handler(operator, args, kwargs)` runs in place of each operator."""
    try:
        base = importlib.import_module("torch.utils._python_dispatch").TorchDispatchMode
    except (ImportError, AttributeError):
        raise _missing("torch.utils._python_dispatch.TorchDispatchMode") from None
    mode = _mode_class(base)()
    mode.handler = handler
    return mode


@functools.cache
def _mode_class(base: Any) -> Any:
    class Mode(base):
        @classmethod
        def _should_skip_dynamo(cls) -> bool:
            return False  # or torch imports its compiler, which takes seconds

        def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            return self.handler(function, args, kwargs or {})

    return Mode


def suspending(mode: TorchFunctionMode) -> AbstractContextManager[Any]:
    """Within, `mode` costs no time. It must ignore the calls there anyway, for it may stay on."""
    current, pop = (
        getattr(torch.overrides, name, None)
        for name in ("_get_current_function_mode", "_pop_mode_temporarily")
    )
    return pop() if current and pop and current() is mode else nullcontext()


def schema_of(operator: Any) -> Schema:
    try:
        schema = operator._schema
        return Schema(
            schema.name, {each.name: each.default_value for each in schema.arguments}, schema.is_mutable
        )
    except AttributeError:
        raise _missing("OpOverload._schema") from None


def is_composite(operator: Any) -> bool:
    """Whether `operator.decompose` runs it as others. Torch does that itself, except in inference mode."""
    try:
        return bool(operator.has_kernel_for_dispatch_key(torch.DispatchKey.CompositeImplicitAutograd))
    except AttributeError:
        return False


def uncompiled(model: nn.Module) -> nn.Module:
    """What `torch.compile` wraps."""
    return getattr(model, "_orig_mod", model)


def running_eagerly() -> AbstractContextManager[Any]:
    """Compiled code hides its operators. There is none unless the compiler, a slow import, is loaded."""
    return torch.compiler.set_stance("force_eager") if "torch._dynamo" in sys.modules else nullcontext()


def _missing(name: str) -> Error:
    return Error(
        f"torch {torch.__version__} has no {name}, which from_module needs. Install a release that works: "
        f'pip install "{WORKING_VERSIONS}". Or export the model to NIR, and use from_nir.'
    )
