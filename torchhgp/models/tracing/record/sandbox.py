"""Let a model run on copies of its state, and put everything back afterwards."""

import contextlib
import copy
import os
import random
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchhgp.models.tracing.record.frameworks import reset_state
from torchhgp.models.tracing.record.torch_internals import running_eagerly

Originals = list[tuple[nn.Module, dict[str, Any]]]  # each module with the attributes that it had

# One thread reads a model at a time: two may share the model, and all share the random generators.
_READING_LOCK = threading.RLock()
_OPEN_SANDBOXES: list[tuple[int, Originals]] = []  # each open sandbox's thread, and what it will put back


def _after_fork() -> None:
    """A thread that was reading a model does not exist in the child. Free its lock and restore its model."""
    global _READING_LOCK
    _READING_LOCK = threading.RLock()
    while _OPEN_SANDBOXES and _OPEN_SANDBOXES[-1][0] != threading.get_ident():
        _put_back(_OPEN_SANDBOXES.pop()[1])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def save_random_state() -> Callable[[], None]:
    """A function that sets the global generators back to their state at this call."""
    torch_state = torch.get_rng_state()
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    gpu_states = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []

    def restore() -> None:
        torch.set_rng_state(torch_state)
        random.setstate(python_state)
        np.random.set_state(numpy_state)
        torch.cuda.set_rng_state_all(gpu_states)

    return restore


@contextlib.contextmanager
def keeping_random_state(loader: Any) -> Iterator[None]:
    """Hold the reading lock, and afterwards restore the global generators and those of a `DataLoader`."""
    with _READING_LOCK, contextlib.ExitStack() as stack:
        stack.callback(save_random_state())
        for holder in (loader, getattr(loader, "sampler", None)):
            generator = getattr(holder, "generator", None)
            if isinstance(generator, torch.Generator):
                stack.callback(generator.set_state, generator.get_state())
        yield


@contextlib.contextmanager
def sandbox(modules: Iterable[nn.Module]) -> Iterator[None]:
    """Within, the modules are in eval mode with their neurons at rest, and may change in any way.

    Their attributes are replaced by copies. The modules themselves are not copied, because closures and hooks
    refer to them, and because `deepcopy` fails on state that has gradients.
    """
    originals = [(module, dict(vars(module))) for module in modules]
    copies: dict[int, Any] = {}
    _OPEN_SANDBOXES.append((threading.get_ident(), originals))
    try:
        for module, attributes in originals:
            vars(module).update(copied(attributes, copies), training=False)
        for module, _ in originals:
            reset_state(module)
        with running_eagerly():
            yield
    finally:
        _put_back(originals)
        _OPEN_SANDBOXES.pop()


def _put_back(originals: Originals) -> None:
    for module, attributes in originals:
        vars(module).clear()
        vars(module).update(attributes)


def copied(value: Any, copies: dict[int, Any]) -> Any:
    """`value` with its tensors and containers copied. `copies` holds each by id, so sharing is kept."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if id(value) in copies:
        return copies[id(value)]
    result: Any
    if isinstance(value, nn.Parameter):
        result = nn.Parameter(value.detach().clone(), value.requires_grad)
        vars(result).update(vars(value))
    elif isinstance(value, Tensor):
        result = value.detach().clone()
    elif isinstance(value, torch.Generator):
        result = value.clone_state()
    elif isinstance(value, dict | list | deque):
        result = value.copy() if type(value) is OrderedDict else copy.copy(value)
        copies[id(value)] = result  # The container may hold itself.
        items = value.items() if isinstance(value, dict) else enumerate(value)
        for key, each in items:
            result[key] = copied(each, copies)
    elif isinstance(value, set | np.ndarray):
        result = value.copy()
    elif type(value) is tuple:
        result = tuple(copied(each, copies) for each in value)
    elif isinstance(value, tuple) and hasattr(value, "_make"):
        result = value._make(copied(each, copies) for each in value)
    elif _is_record(value):
        result = copy.copy(value)
        copies[id(value)] = result
        vars(result).update({name: copied(each, copies) for name, each in vars(value).items()})
    else:
        return value
    copies[id(value)] = result
    return result


def _is_record(value: Any) -> bool:
    """Whether `value` is a dataclass instance or a namespace, in which models often keep their state."""
    is_plain = is_dataclass(value) or isinstance(value, SimpleNamespace)
    return is_plain and hasattr(value, "__dict__") and not isinstance(value, type | nn.Module)
