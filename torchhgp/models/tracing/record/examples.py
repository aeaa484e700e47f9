"""Turn `example_inputs` into calls of the model: one for each batch, or one for each step of each batch."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchhgp.errors import InputError
from torchhgp.models.tracing.record.inspection import modules_of, parameters_in
from torchhgp.models.tracing.record.sandbox import copied
from torchhgp.models.tracing.record.tensors import tensors_in

# Guess: a key of a loader's batch with such a name holds labels.
LABEL_NAME = re.compile(r"label|target|^y$")
# Guess: a later parameter of `forward` with such a name is a state, unless it is given values other than 0.
STATE_NAME = re.compile(r"state|mem|syn|spk|hidden|^[hsvz]x?_?\d*$")
# Guess: a later parameter with one of these names is a state, whatever it holds.
CERTAIN_STATE_NAME = re.compile(r"hx|h_?0|mem\d*")


class Example(NamedTuple):
    """One batch, as arguments of `forward`. They are copies, since a model may write to its input."""

    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    inputs: list[Tensor]  # the tensors among them, except for a starting state
    fresh_copy: Callable[[], "Example"]


def count_examples(example_inputs: Any) -> int | None:
    """The number of batches, if it is known in advance."""
    if _is_one_batch(example_inputs):
        return 1
    try:
        return len(example_inputs) if isinstance(example_inputs, Sized) else None
    except TypeError:  # A DataLoader over a stream has no length.
        return None


def examples_of(model: nn.Module, example_inputs: Any) -> Iterator[Example]:
    """Each batch of `example_inputs`. Those of a loader come without their labels."""
    is_array_or_text = isinstance(example_inputs, str | bytes) or hasattr(example_inputs, "shape")
    if _is_one_batch(example_inputs):
        yield _example(model, example_inputs)
    elif isinstance(example_inputs, Iterable) and not is_array_or_text:
        for batch in example_inputs:
            yield _example(model, _without_labels(model, batch))
    else:
        found = "missing" if example_inputs is None else f"a {type(example_inputs).__name__}"
        raise InputError(
            "A model is read by running it, so example_inputs must be a tensor, a tuple of arguments or a "
            f"DataLoader, but it is {found}."
        )


def call_model(model: nn.Module, example: Example, time_axis: int | None) -> Any:
    """All outputs of one call, or of a call for each step. A model that returns its state gets it back."""
    if time_axis is None:
        return model(*example.args, **example.kwargs)
    first_shape = example.inputs[0].shape
    stepped = {id(each) for each in example.inputs if has_steps(each.shape, first_shape, time_axis)}

    def at_step(value: Any, step: int) -> Any:
        if id(value) in stepped:
            return value.select(time_axis, step).contiguous()
        if type(value) in (tuple, list):
            return type(value)(at_step(each, step) for each in value)
        if type(value) is dict:
            return {name: at_step(each, step) for name, each in value.items()}
        return value

    names = [each.name for each in _positional_parameters(model)]
    state_names = _state_parameters(names, example)
    state: dict[str, Any] = {}
    outputs = []
    for step in range(first_shape[time_axis]):
        args, kwargs = at_step((example.args, example.kwargs), step)
        other_args = [each for at, each in enumerate(args) if at >= len(names) or names[at] not in state]
        outputs.append(model(*other_args, **(kwargs | state)))
        state = _returned_state(outputs[-1], state_names)
    return outputs


def has_steps(shape: tuple[int, ...], first_shape: tuple[int, ...], time_axis: int) -> bool:
    """Whether an input runs over time as the first input does. If not, it is the same in each step.

    Guess: it does if it has that axis with the same length, and an axis for neurons beside it.
    """
    if time_axis < 0:
        fewest_axes = -time_axis
    elif time_axis < len(first_shape) - 1:
        fewest_axes = time_axis + 2  # Neurons come after time in the first input, so they must here too.
    else:
        fewest_axes = time_axis + 1
    return len(shape) >= max(2, fewest_axes) and shape[time_axis] == first_shape[time_axis]


def _is_one_batch(example_inputs: Any) -> bool:
    """Guess: a list is several batches if it holds only containers, and otherwise one batch's arguments."""
    if isinstance(example_inputs, list):
        return not all(isinstance(each, tuple | list | Mapping) for each in example_inputs)
    return isinstance(example_inputs, Tensor | tuple | Mapping)


def _example(model: nn.Module, batch: Any) -> Example:
    args: tuple[Any, ...] = ()
    kwargs = {}
    if isinstance(batch, Mapping):
        kwargs = {name: _checked_copy(each) for name, each in batch.items()}
    elif isinstance(batch, tuple | list):
        args = tuple(map(_checked_copy, batch))
    else:
        args = (_checked_copy(batch),)
    try:
        named = list(inspect.signature(model.forward).bind_partial(*args, **kwargs).arguments.items())
    except TypeError as error:
        raise InputError(
            f"example_inputs does not fit the model's forward ({error}). Leave out the labels. Give several "
            "batches as a DataLoader or an iterator, and a single argument that is a list as (the_list,)."
        ) from None
    # The first argument is an input, whatever its name.
    values = [value for at, (name, value) in enumerate(named) if at == 0 or not _is_state(name, value)]
    inputs = [each for each in tensors_in(values) if each.ndim and each.numel()]
    if not inputs:
        raise InputError("example_inputs holds no tensor with any elements. Give at least one sample.")
    return Example(args, kwargs, inputs, functools.partial(_example, model, batch))


def _checked_copy(value: Any) -> Any:
    if any(each.layout != torch.strided or each.is_meta for each in tensors_in(value)):
        raise InputError(
            "example_inputs must hold dense tensors with values. For a sparse one, use to_dense()."
        )
    return copied(value, {})


def _is_state(name: str, value: Any) -> bool:
    if CERTAIN_STATE_NAME.fullmatch(name):
        return True
    return bool(STATE_NAME.search(name)) and not any(each.any() for each in tensors_in(value))


def _positional_parameters(model: nn.Module) -> list[inspect.Parameter]:
    parameters = inspect.signature(model.forward).parameters.values()
    return [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]


def _without_labels(model: nn.Module, batch: Any) -> Any:
    """The part of a loader's batch that `forward` asks for, on the model's device.

    Guess: that is the items named like its parameters, or else as many leading items as it requires.
    """
    parameters = _positional_parameters(model)
    required = max(1, sum(each.default is each.empty for each in parameters))
    device = next((each.device for _, each in parameters_in(modules_of(model))), None)

    def on_device(value: Any) -> Any:
        return value.to(device) if isinstance(value, Tensor) else value

    if isinstance(batch, Mapping):
        named = {each.name: on_device(batch[each.name]) for each in parameters if each.name in batch}
        if named:
            return named
        batch = [each for name, each in batch.items() if not LABEL_NAME.search(str(name))]
    if not isinstance(batch, tuple | list):
        return on_device(batch)
    if required > 1 and batch and isinstance(batch[0], tuple | list):
        batch = batch[0]  # The batch has the form ((first, second), label).
    return tuple(map(on_device, batch[:required]))


def _state_parameters(names: list[str], example: Example) -> list[str]:
    """The parameters of `forward`, among `names`, that take the state. They count only if they come last."""
    given = dict(zip(names, example.args, strict=False)) | example.kwargs
    inputs = set(map(id, example.inputs))
    found = [name for name in names[1:] if STATE_NAME.search(name) and id(given.get(name)) not in inputs]
    return found if found == names[-len(found) :] else []


def _returned_state(output: Any, state_names: list[str]) -> dict[str, Any]:
    """Guess: the last values of `output` are the state, in the order in which `forward` takes it."""
    if isinstance(output, Tensor) and state_names in (["h"], ["hx"], ["hidden"]):
        output = (output,)  # As in nn.RNNCell, the output is the state.
    if not isinstance(output, tuple) or not 0 < len(state_names) <= len(output):
        return {}
    return dict(zip(state_names, output[-len(state_names) :], strict=True))
