"""Check what `from_module` is given."""

import operator
from typing import Any

import torch
from torch import nn

from torchhgp.errors import InputError, UnsupportedModelError


def checked_model(model: Any) -> nn.Module:
    if not isinstance(model, nn.Module):
        raise InputError(f"from_module takes an nn.Module, but got a {type(model).__name__}.")
    model = getattr(model, "_orig_mod", model)  # what torch.compile wraps
    for path, module in model.named_modules():
        if isinstance(module, torch.jit.ScriptModule):
            raise UnsupportedModelError(
                f"{repr(path) if path else 'The model'} is TorchScript, which hides its neurons. Pass the "
                "module that it was made from."
            )
    for name, tensor in (*model.named_parameters(), *model.named_buffers()):
        if nn.parameter.is_lazy(tensor) or tensor.is_meta:
            raise InputError(f"{name!r} has no values yet. Run the model once, or load its weights.")
    return model


def checked_types(neuron_types: Any) -> tuple[type, ...]:
    is_many = isinstance(neuron_types, list | tuple | set | frozenset)
    types = tuple(neuron_types) if is_many else () if neuron_types is None else (neuron_types,)
    for each in types:
        if not (isinstance(each, type) and issubclass(each, nn.Module)):
            raise InputError(f"neuron_types takes subclasses of nn.Module, but holds {each!r}.")
    return types


def check_axes(shape: tuple[int, ...], time_axis: Any, batch_axis: Any) -> None:
    given = {
        name: axis
        for name, axis in (("time_axis", time_axis), ("batch_axis", batch_axis))
        if axis is not None
    }
    for name, axis in given.items():
        if isinstance(axis, bool) or not hasattr(axis, "__index__") or not -len(shape) <= axis < len(shape):
            raise InputError(f"{name} is {axis!r}, which is no axis of an input of the shape {shape}.")
    distinct = {operator.index(axis) % len(shape) for axis in given.values()}
    if len(distinct) < len(given) or len(given) >= len(shape):
        raise InputError(
            f"time_axis, batch_axis and the neurons need an axis each in an input of the shape {shape}."
        )
