"""Turn `example_inputs` into calls of the model."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchhgp.errors import InputError
from torchhgp.models.tracing.members import modules_of, parameters_in
from torchhgp.models.tracing.sandbox import copied
from torchhgp.models.tracing.signals import tensors_in

LABEL_NAME = re.compile(r"label|target|^y$")
STATE_NAME = re.compile(r"state|mem|syn|spk|hidden|^[hsvz]x?_?\d*$")
START_NAME = re.compile(r"hx|h_?0|mem\d*")  # never an input, whatever it holds


class Example(NamedTuple):
    """The arguments of one call."""

    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    inputs: list[Tensor]  # the tensors among them, but for a starting state
    again: Callable[[], "Example"]  # a fresh copy, for another run


def count_examples(source: Any) -> int | None:
    if _is_one_batch(source):
        return 1
    try:
        return len(source) if isinstance(source, Sized) else None
    except TypeError:  # a DataLoader over a stream
        return None


def examples_of(model: nn.Module, source: Any) -> Iterator[Example]:
    """A private copy of each batch, since a model may write to its input."""
    is_value = isinstance(source, str | bytes) or hasattr(source, "shape")
    if _is_one_batch(source):
        yield _example(model, source)
    elif isinstance(source, Iterable) and not is_value:
        for batch in source:
            yield _example(model, _without_labels(model, batch))
    else:
        raise InputError(
            "A model is read by running it, so example_inputs must be a tensor, a tuple of arguments or a "
            f"DataLoader, but it is {'missing' if source is None else f'a {type(source).__name__}'}."
        )


def _is_one_batch(source: Any) -> bool:
    if isinstance(source, list):
        return not all(isinstance(each, tuple | list | Mapping) for each in source)
    return isinstance(source, Tensor | tuple | Mapping)


def _example(model: nn.Module, batch: Any) -> Example:
    args, kwargs = (), {}
    if isinstance(batch, Mapping):
        kwargs = {name: _private(each) for name, each in batch.items()}
    else:
        args = tuple(map(_private, batch if isinstance(batch, tuple | list) else [batch]))
    try:
        named = inspect.signature(model.forward).bind_partial(*args, **kwargs).arguments
    except TypeError as error:
        raise InputError(
            f"example_inputs does not fit the model's forward ({error}). Leave out the labels. Give several "
            "batches as a DataLoader or an iterator, and a single argument that is a list as (the_list,)."
        ) from None
    values = [each for at, (name, each) in enumerate(named.items()) if not (at and _is_start(name, each))]
    inputs = [each for each in tensors_in(values) if each.ndim and each.numel()]
    if not inputs:
        raise InputError("example_inputs holds no tensor with any elements. Give at least one sample.")
    return Example(args, kwargs, inputs, functools.partial(_example, model, batch))


def _is_start(name: str, value: Any) -> bool:
    is_at_rest = STATE_NAME.search(name) and not any(each.any() for each in tensors_in(value))
    return bool(is_at_rest or START_NAME.fullmatch(name))


def parameters_of(model: nn.Module) -> list[inspect.Parameter]:
    found = inspect.signature(model.forward).parameters.values()
    return [each for each in found if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]


def _without_labels(model: nn.Module, batch: Any) -> Any:
    """The part of a loader's batch that `forward` asks for, on the model's device."""
    parameters = parameters_of(model)
    required = max(1, sum(each.default is each.empty for each in parameters))
    device = next((each.device for _, each in parameters_in(modules_of(model))), None)

    def placed(value: Any) -> Any:
        return value.to(device) if isinstance(value, Tensor) else value

    if isinstance(batch, Mapping):
        named = {each.name: placed(batch[each.name]) for each in parameters if each.name in batch}
        if named:
            return named
        batch = [each for name, each in batch.items() if not LABEL_NAME.search(str(name))]
    if not isinstance(batch, tuple | list):
        return placed(batch)
    if required > 1 and batch and isinstance(batch[0], tuple | list):  # ((first, second), label)
        batch = batch[0]
    return tuple(map(placed, batch[:required]))


def _private(value: Any) -> Any:
    if any(each.layout != torch.strided or each.is_meta for each in tensors_in(value)):
        raise InputError(
            "example_inputs must hold dense tensors with values. For a sparse one, use to_dense()."
        )
    return copied(value, {})
