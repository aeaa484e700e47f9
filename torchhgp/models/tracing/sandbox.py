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

from torchhgp.models.tracing.frameworks import reset
from torchhgp.models.tracing.torch_internals import running_eagerly

Originals = list[tuple[nn.Module, dict[str, Any]]]

_ONE_AT_A_TIME = threading.RLock()  # two threads may share a model, and they do share the generators
_OPEN: list[tuple[int, Originals]] = []  # the thread of each sandbox, and what it will put back


def _after_fork() -> None:
    """A thread that was reading a model does not exist in the child, and will never let go of it."""
    global _ONE_AT_A_TIME
    _ONE_AT_A_TIME = threading.RLock()
    while _OPEN and _OPEN[-1][0] != threading.get_ident():
        _put_back(_OPEN.pop()[1])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def random_state() -> Callable[[], None]:
    """A function that sets the global generators to where they are now."""
    states = torch.get_rng_state(), random.getstate(), np.random.get_state()
    on_gpus = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []

    def restore() -> None:
        torch.set_rng_state(states[0])
        random.setstate(states[1])
        np.random.set_state(states[2])
        torch.cuda.set_rng_state_all(on_gpus)

    return restore


@contextlib.contextmanager
def keeping_random_state(examples: Any) -> Iterator[None]:
    holders = (examples, getattr(examples, "sampler", None))
    found = (getattr(holder, "generator", None) for holder in holders)
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        stack.callback(random_state())
        for generator in found:
            if isinstance(generator, torch.Generator):
                stack.callback(generator.set_state, generator.get_state())
        yield


@contextlib.contextmanager
def sandbox(modules: Iterable[nn.Module]) -> Iterator[None]:
    """Within, the modules are in eval mode with their neurons at rest, and may change in any way.

    They stay the same objects, for closures and hooks refer to them, and `deepcopy` fails on state that has
    gradients.
    """
    originals = [(module, dict(vars(module))) for module in modules]
    copies: dict[int, Any] = {}
    _OPEN.append((threading.get_ident(), originals))
    try:
        for module, attributes in originals:
            vars(module).update(copied(attributes, copies), training=False)
        for module, _ in originals:
            reset(module)
        with running_eagerly():
            yield
    finally:
        _put_back(originals)
        _OPEN.pop()


def _put_back(originals: Originals) -> None:
    for module, attributes in originals:
        vars(module).clear()
        vars(module).update(attributes)


def copied(value: Any, copies: dict[int, Any]) -> Any:
    """`value` with its tensors and containers copied. What was shared stays shared."""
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
        result = copies[id(value)] = value.copy() if type(value) is OrderedDict else copy.copy(value)
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            result[key] = copied(each, copies)
    elif isinstance(value, set | np.ndarray):
        result = value.copy()
    elif type(value) is tuple:
        result = tuple(copied(each, copies) for each in value)
    elif isinstance(value, tuple) and hasattr(value, "_make"):
        result = value._make(copied(each, copies) for each in value)
    elif _is_record(value):
        result = copies[id(value)] = copy.copy(value)
        vars(result).update({name: copied(each, copies) for name, each in vars(value).items()})
    else:
        return value
    copies[id(value)] = result
    return result


def _is_record(value: Any) -> bool:
    is_plain = is_dataclass(value) or isinstance(value, SimpleNamespace)
    return is_plain and hasattr(value, "__dict__") and not isinstance(value, type | nn.Module)
