"""Every private part of torch that the tracer uses, and what happens where a release lacks one.

The dispatch mode and the operators' schemas are required, since nothing public shows each operator with its
named arguments. Without the others, reading is slower, fused operators are refused, or a compiled model's
layers have longer names.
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


class OperatorSchema(NamedTuple):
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
    class HandlerMode(base):
        @classmethod
        def _should_skip_dynamo(cls) -> bool:
            return False  # Otherwise torch imports its compiler, which takes seconds.

        def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            return self.handler(function, args, kwargs or {})

    return HandlerMode


def suspending(mode: TorchFunctionMode) -> AbstractContextManager[Any]:
    """Switch `mode` off within, to save time. Where that is impossible, the mode still sees every call."""
    current_mode = getattr(torch.overrides, "_get_current_function_mode", None)
    pop_mode = getattr(torch.overrides, "_pop_mode_temporarily", None)
    return pop_mode() if current_mode and pop_mode and current_mode() is mode else nullcontext()


def schema_of(operator: Any) -> OperatorSchema:
    try:
        schema = operator._schema
        defaults = {each.name: each.default_value for each in schema.arguments}
        return OperatorSchema(schema.name, defaults, schema.is_mutable)
    except AttributeError:
        raise _missing("OpOverload._schema") from None


def is_composite(operator: Any) -> bool:
    """Whether `operator` is made of other operators, which `operator.decompose` runs.

    Torch decomposes such an operator before the tracer sees it, except in inference mode.
    """
    try:
        return bool(operator.has_kernel_for_dispatch_key(torch.DispatchKey.CompositeImplicitAutograd))
    except AttributeError:
        return False


def uncompiled(model: nn.Module) -> nn.Module:
    """The module that `torch.compile` wrapped, or `model` if it is not compiled."""
    return getattr(model, "_orig_mod", model)


def running_eagerly() -> AbstractContextManager[Any]:
    """Within, compiled code runs as Python, which shows its operators.

    There is no compiled code unless the compiler is loaded, and loading it takes seconds.
    """
    return torch.compiler.set_stance("force_eager") if "torch._dynamo" in sys.modules else nullcontext()


def _missing(name: str) -> Error:
    return Error(
        f"torch {torch.__version__} has no {name}, which from_module needs. Install a release that works: "
        f'pip install "{WORKING_VERSIONS}". Or export the model to NIR, and use from_nir.'
    )
