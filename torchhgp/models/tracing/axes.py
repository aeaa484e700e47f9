"""Tell an input's batch and time axes from its neurons, by the evidence of the tape."""

import math
from typing import NamedTuple

from torchhgp.errors import InputError
from torchhgp.models.tracing.evidence import Evidence
from torchhgp.models.tracing.stepping import has_steps


class Reading(NamedTuple):
    """Axes of one input."""

    samples: frozenset[int]  # batch and time
    time: frozenset[int]
    steps: int | None  # the length of the time axis, where there is one


class Given(NamedTuple):
    """The axes that the user named."""

    time_axis: int | None
    sequence_axis: int | None
    batch_axis: int | None

    def time_in(self, shape: tuple[int, ...], first: tuple[int, ...]) -> int | None:
        """From 0, in an input of `shape`. `first` is the shape of the first input."""
        axis = self.sequence_axis if self.time_axis is None else self.time_axis
        return axis % len(shape) if axis is not None and has_steps(shape, first, axis) else None


def read_inputs(evidence: list[Evidence], given: Given) -> list[Reading]:
    readings = []
    for each in evidence:
        shape, rank, axis = each.shape, len(each.shape), given.batch_axis
        time = given.time_in(shape, evidence[0].shape)
        batch = axis % rank if axis is not None and -rank <= axis < rank else None
        if each is evidence[0] and batch in each.mixed | each.time:
            raise _contradiction("batch_axis", axis, shape, "time" if batch in each.time else "neurons")
        if each is evidence[0] and given.sequence_axis is not None and time not in each.time:
            if time in each.fused - each.passed - each.filtered:
                raise _contradiction("sequence_axis", given.sequence_axis, shape, "neurons")
            if each.time:
                raise _contradiction(
                    "sequence_axis", given.sequence_axis, shape, f"no time, and axis {min(each.time)} as time"
                )
        readings.append(_read_axes(each, time, batch))
    return readings


def _contradiction(name: str, axis: int | None, shape: tuple[int, ...], role: str) -> InputError:
    return InputError(
        f"{name} is {axis}, but the model treats that axis of the input of shape {shape} as {role}. "
        f"Leave {name} out, or correct it."
    )


def _read_axes(evidence: Evidence, time_axis: int | None, batch_axis: int | None) -> Reading:
    """Both given axes count from 0. Raises `InputError` where two readings remain."""
    shape, rank = evidence.shape, len(evidence.shape)
    time = evidence.time_axes() if time_axis is None else {time_axis}
    neurons = (evidence.mixed - time) | set(range(rank)[-evidence.least_rank :]) - time - evidence.batch
    samples = time | (evidence.batch - neurons)
    if batch_axis is not None and batch_axis not in neurons:
        samples |= {batch_axis} | {axis for axis in range(batch_axis) if axis not in neurons - evidence.torn}
    else:
        front = range(min(neurons, default=rank - 1))
        samples |= set(range(max((axis for axis in front if axis in samples), default=0)))
        if samples <= time and len(samples) < 2:
            samples |= set([axis for axis in front if axis not in samples][:1])
        _require_one_reading(evidence, samples, neurons, len(front))
    kept = [axis for axis in range(rank) if axis not in samples]
    while len(kept) > evidence.least_rank and len(kept) != 3 and shape[kept[0]] == 1 and len(samples) < 2:
        if batch_axis is not None and kept[0] > batch_axis:
            break
        samples.add(kept.pop(0))
    return Reading(
        frozenset(samples), frozenset(time), math.prod(shape[axis] for axis in time) if time else None
    )


def _require_one_reading(evidence: Evidence, samples: set[int], neurons: set[int], front: int) -> None:
    open_axes = evidence.doubtful - samples - neurons
    if samples:
        open_axes = {axis for axis in open_axes if axis < front and len(samples) < 2}
    if open_axes := open_axes | (evidence.torn - samples):
        raise InputError(
            f"Axis {min(open_axes)} of the input of shape {evidence.shape} could hold samples or neurons. "
            "Pass batch_axis=1 for [time, batch, ...], or batch_axis=0 for [batch, ...]. If the model takes "
            "one step a call, pass time_axis, and it is called for each step."
        )
