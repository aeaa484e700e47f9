"""Turn `example_inputs` into calls of the model."""

import inspect
import re
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchhgp.errors import InputError
from torchhgp.models.tracing.sandbox import copied
from torchhgp.models.tracing.signals import tensors_in

STATE_NAME = re.compile(r"state|mem|syn|spk|hidden|^[hsvz]x?_?\d*$")


class Example(NamedTuple):
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @property
    def inputs(self) -> list[Tensor]:
        return [each for each in tensors_in(tuple(self)) if each.ndim and each.numel()]


def count_examples(source: Any) -> int | None:
    if isinstance(source, Tensor | tuple | list | Mapping):
        return 1
    try:
        return len(source) if isinstance(source, Sized) else None
    except TypeError:  # a DataLoader over a stream
        return None


def examples_of(model: nn.Module, source: Any) -> Iterator[Example]:
    """A private copy of each batch, since a model may write to its input."""
    if isinstance(source, Tensor | tuple | list | Mapping):
        batches: Iterable[Any] = [source]
    elif (
        isinstance(source, Iterable) and not isinstance(source, str | bytes) and not hasattr(source, "shape")
    ):
        batches = (_without_labels(model, batch) for batch in source)
    else:
        raise InputError(
            "A model is read by running it, so example_inputs must be a tensor, a tuple of arguments or a "
            f"DataLoader, but it is {'missing' if source is None else f'a {type(source).__name__}'}."
        )
    for batch in batches:
        if isinstance(batch, Mapping):
            example = Example((), {name: _private(each) for name, each in batch.items()})
        else:
            example = Example(tuple(map(_private, batch if isinstance(batch, tuple | list) else [batch])), {})
        if not example.inputs:
            raise InputError("example_inputs holds no tensor with any elements. Give at least one sample.")
        yield example


def run(model: nn.Module, example: Example, time_axis: int | None) -> Any:
    """All outputs of one call, or of a call for each step. A model that returns its state gets it back."""
    if time_axis is None:
        return model(*example.args, **example.kwargs)
    steps = example.inputs[0].shape[time_axis]
    names = [each.name for each in _parameters(model)]
    outputs, state = [], {}
    for step in range(steps):
        args, kwargs = _at_step(tuple(example), time_axis, step, steps)
        kept = [each for at, each in enumerate(args) if at >= len(names) or names[at] not in state]
        outputs.append(model(*kept, **(kwargs | state)))
        state = _state_in(outputs[-1], names)
    return outputs


def has_steps(shape: tuple[int, ...], time_axis: int, steps: int) -> bool:
    return len(shape) > max(1, time_axis, -1 - time_axis) and shape[time_axis] == steps


def _at_step(value: Any, time_axis: int, step: int, steps: int) -> Any:
    if isinstance(value, Tensor) and has_steps(value.shape, time_axis, steps):
        return value.select(time_axis, step).contiguous()
    if type(value) in (tuple, list):
        return type(value)(_at_step(each, time_axis, step, steps) for each in value)
    if isinstance(value, dict):
        return {name: _at_step(each, time_axis, step, steps) for name, each in value.items()}
    return value


def _state_in(output: Any, names: list[str]) -> dict[str, Any]:
    """The last values of `output`, for the last parameters of `forward` that are named as state."""
    wanted = [name for name in names[1:] if STATE_NAME.search(name)]
    if (
        wanted
        and wanted == names[-len(wanted) :]
        and isinstance(output, tuple)
        and len(output) >= len(wanted)
    ):
        return dict(zip(wanted, output[-len(wanted) :], strict=True))
    return {}


def _parameters(model: nn.Module) -> list[inspect.Parameter]:
    found = inspect.signature(model.forward).parameters.values()
    return [each for each in found if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]


def _without_labels(model: nn.Module, batch: Any) -> Any:
    """The part of a loader's batch that `forward` asks for, on the model's device."""
    parameters = _parameters(model)
    required = max(1, sum(each.default is each.empty for each in parameters))
    device = next((each.device for each in model.parameters()), None)

    def placed(value: Any) -> Any:
        return value.to(device) if isinstance(value, Tensor) else value

    if isinstance(batch, Mapping):
        named = {each.name: placed(batch[each.name]) for each in parameters if each.name in batch}
        if named:
            return named
        batch = list(batch.values())
    if not isinstance(batch, tuple | list):
        return placed(batch)
    if required > 1 and isinstance(batch[0], tuple | list):  # ((first, second), label)
        batch = batch[0]
    return tuple(map(placed, batch[:required]))


def _private(value: Any) -> Any:
    if any(each.layout != torch.strided or each.is_meta for each in tensors_in(value)):
        raise InputError(
            "example_inputs must hold dense tensors with values. For a sparse one, use to_dense()."
        )
    return copied(value, {})
