"""Look into a model: its modules and tensors, and the lines of its code that are running.

The model's own methods, such as `modules`, are never called, since some frameworks give them other meanings.
"""

import inspect
from collections.abc import Iterator
from types import FrameType

from torch import Tensor, nn

from torchhgp.models.tracing.record.frameworks import FRAMEWORKS
from torchhgp.models.tracing.record.tape import CallStack

_MODEL_CALLER = f"{__package__}.examples"  # the Python module that calls the model; stacks end there


def modules_of(model: nn.Module) -> dict[str, nn.Module]:
    """Each module by its path, in the order of `nn.Module.named_modules`."""
    modules: dict[str, nn.Module] = {}
    seen: set[int] = set()
    waiting = [("", model)]
    while waiting:
        path, module = waiting.pop()
        if id(module) in seen:
            continue
        seen.add(id(module))
        modules[path] = module
        prefix = f"{path}." if path else ""
        waiting += reversed([(prefix + name, child) for name, child in nn.Module.named_children(module)])
    return modules


def parameters_in(modules: dict[str, nn.Module]) -> Iterator[tuple[str, Tensor]]:
    for path, module in modules.items():
        yield from nn.Module.named_parameters(module, path, recurse=False)


def buffers_in(modules: dict[str, nn.Module]) -> Iterator[tuple[str, Tensor]]:
    for path, module in modules.items():
        yield from nn.Module.named_buffers(module, path, recurse=False)


def is_inside(path: str, outer: str) -> bool:
    """Whether `path` is the module path `outer`, or lies below it."""
    return f"{path}.".startswith(f"{outer}.")


def call_stack() -> CallStack:
    """The running lines of the model. They tell one use of a function from another."""
    return tuple((frame.f_code.co_filename, frame.f_lineno) for _, frame in _model_frames())


def is_called_by_user() -> bool:
    """Whether the innermost running line of the model is outside the frameworks."""
    module_name, _ = next(_model_frames(), ("", None))
    return not module_name.startswith(FRAMEWORKS)


def _model_frames() -> Iterator[tuple[str, FrameType]]:
    """The frames within the model, except torch's and the tracer's, each with its Python module's name."""
    frame = inspect.currentframe()
    while frame is not None:
        module_name = frame.f_globals.get("__name__") or ""
        if module_name == _MODEL_CALLER:
            return
        if not module_name.startswith(("torch.", "torchhgp.")):
            yield module_name, frame
        frame = frame.f_back
