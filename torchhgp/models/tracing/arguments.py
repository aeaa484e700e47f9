"""Check what `from_module` is given."""

import operator
from typing import Any

import torch
from torch import nn

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.models.tracing.infer.axes import NamedAxes
from torchhgp.models.tracing.record.inspection import buffers_in, modules_of, parameters_in
from torchhgp.models.tracing.record.torch_internals import uncompiled


def checked_model(model: Any) -> nn.Module:
    """`model` without a wrapper of `torch.compile`. Raises unless it is plain Python and has its weights."""
    if not isinstance(model, nn.Module):
        raise InputError(f"from_module takes an nn.Module, but got a {type(model).__name__}.")
    model = uncompiled(model)
    modules = modules_of(model)
    for path, module in modules.items():
        if isinstance(module, torch.jit.ScriptModule):
            raise UnsupportedModelError(
                f"{repr(path) if path else 'The model'} is TorchScript, which hides its neurons. Pass the "
                "module that it was made from."
            )
    for name, tensor in (*parameters_in(modules), *buffers_in(modules)):
        if nn.parameter.is_lazy(tensor) or tensor.is_meta:
            raise InputError(f"{name!r} has no values yet. Run the model once, or load its weights.")
    return model


def checked_types(neuron_types: Any) -> tuple[type, ...]:
    """`neuron_types`, which may be None, one class or several, as a tuple of module classes."""
    if neuron_types is None:
        return ()
    is_many = isinstance(neuron_types, list | tuple | set | frozenset)
    types = tuple(neuron_types) if is_many else (neuron_types,)
    for each in types:
        if not (isinstance(each, type) and issubclass(each, nn.Module)):
            raise InputError(f"neuron_types takes subclasses of nn.Module, but holds {each!r}.")
    return types


def check_axes(shape: tuple[int, ...], named_axes: NamedAxes) -> None:
    """Raises unless the named axes are distinct axes of `shape` that leave one for the neurons."""
    given = {name: axis for name, axis in named_axes._asdict().items() if axis is not None}
    for name, axis in given.items():
        if isinstance(axis, bool) or not hasattr(axis, "__index__") or not -len(shape) <= axis < len(shape):
            raise InputError(f"{name} is {axis!r}, which is no axis of an input of the shape {shape}.")
    if "time_axis" in given and "sequence_axis" in given:
        raise InputError(
            "Pass time_axis if the model takes one step a call, or sequence_axis if it takes all, not both."
        )
    distinct = {operator.index(axis) % len(shape) for axis in given.values()}
    if len(distinct) < len(given) or len(given) >= len(shape):
        raise InputError(
            f"{', '.join(given)} and the neurons need an axis each in an input of the shape {shape}."
        )
    if "sequence_axis" in given and shape[given["sequence_axis"]] == 1:
        raise InputError(
            f"The input of the shape {shape} has one step along sequence_axis. Give at least two."
        )
