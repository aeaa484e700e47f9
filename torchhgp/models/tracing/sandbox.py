"""Let a model run on copies of its state, and put everything back afterwards."""

import contextlib
import copy
import random
import sys
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchhgp.models.tracing.frameworks import reset

_ONE_AT_A_TIME = threading.RLock()  # two threads may share a model, and they do share the generators


@contextlib.contextmanager
def keeping_random_state(examples: Any) -> Iterator[None]:
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    holders = (examples, getattr(examples, "sampler", None))
    found = (getattr(holder, "generator", None) for holder in holders)
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices), contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        for generator in found:
            if isinstance(generator, torch.Generator):
                stack.callback(generator.set_state, generator.get_state())
        yield


@contextlib.contextmanager
def sandbox(model: nn.Module) -> Iterator[None]:
    """Within, the model is in eval mode with its neurons at rest, and may change itself in any way.

    The modules stay the same objects, for closures and hooks refer to them, and `deepcopy` fails on
    state that has gradients.
    """
    originals = [(module, dict(vars(module))) for module in model.modules()]
    copies: dict[int, Any] = {}
    try:
        for module, attributes in originals:
            vars(module).update(copied(attributes, copies), training=False)
        for module, _ in originals:
            reset(module)
        # Compiled code hides its operators. There is none unless the compiler, a slow import, is loaded.
        may_compile = "torch._dynamo" in sys.modules
        with torch.compiler.set_stance("force_eager") if may_compile else contextlib.nullcontext():
            yield
    finally:
        for module, attributes in originals:
            vars(module).clear()
            vars(module).update(attributes)


def copied(value: Any, copies: dict[int, Any]) -> Any:
    """`value` with its tensors and containers copied. What was shared stays shared."""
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
        result = copies[id(value)] = copy.copy(value)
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
