"""Call a model once, or once for each step along `time_axis`."""

from typing import Any

from torch import Tensor, nn

from torchhgp.models.tracing.examples import STATE_NAME, Example, parameters_of


def run(model: nn.Module, example: Example, time_axis: int | None) -> Any:
    """All outputs of one call, or of a call for each step. A model that returns its state gets it back."""
    if time_axis is None:
        return model(*example.args, **example.kwargs)
    first = example.inputs[0].shape
    stepped = {id(each) for each in example.inputs if has_steps(each.shape, first, time_axis)}
    names = [each.name for each in parameters_of(model)]
    given = dict(zip(names, example.args, strict=False)) | example.kwargs
    inputs = set(map(id, example.inputs))
    wanted = [name for name in names[1:] if STATE_NAME.search(name) and id(given.get(name)) not in inputs]

    def at_step(value: Any, step: int) -> Any:
        if id(value) in stepped:
            return value.select(time_axis, step).contiguous()
        if type(value) in (tuple, list):
            return type(value)(at_step(each, step) for each in value)
        return {name: at_step(each, step) for name, each in value.items()} if type(value) is dict else value

    outputs, state = [], dict[str, Any]()
    for step in range(first[time_axis]):
        args, kwargs = at_step((example.args, example.kwargs), step)
        kept = [each for at, each in enumerate(args) if at >= len(names) or names[at] not in state]
        outputs.append(model(*kept, **(kwargs | state)))
        state = _state_in(outputs[-1], wanted) if wanted == names[-len(wanted) :] else {}
    return outputs


def has_steps(shape: tuple[int, ...], first: tuple[int, ...], time_axis: int) -> bool:
    """Whether an input runs over time as the `first` does. If not, it is the same at each step."""
    needs_more = 0 <= time_axis < len(first) - 1  # or its last axis would be taken for time
    has_axis = len(shape) > max(1, time_axis + needs_more, -1 - time_axis)
    return has_axis and shape[time_axis] == first[time_axis]


def _state_in(output: Any, wanted: list[str]) -> dict[str, Any]:
    """The last values of `output`, for the last parameters of `forward`."""
    if isinstance(output, Tensor) and wanted in (["h"], ["hx"], ["hidden"]):  # as nn.RNNCell has it
        output = (output,)
    if not isinstance(output, tuple) or not 0 < len(wanted) <= len(output):
        return {}
    return dict(zip(wanted, output[-len(wanted) :], strict=True))
