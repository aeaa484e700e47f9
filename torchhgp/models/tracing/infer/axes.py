"""Tell each input's batch and time axes from its neurons, by the evidence of the tape."""

import math
from typing import NamedTuple

from torchhgp.errors import InputError
from torchhgp.models.tracing.infer.evidence import AxisEvidence
from torchhgp.models.tracing.record.examples import has_steps
from torchhgp.models.tracing.record.tape import Tape

MOST_SAMPLE_AXES = 2  # Guesses stop at one batch axis and one time axis, though the evidence may show more.
IMAGE_AXES = 3  # channels, rows and columns


class NamedAxes(NamedTuple):
    """The axes that the user named, as `from_module` takes them."""

    time_axis: int | None
    sequence_axis: int | None
    batch_axis: int | None

    def time_in(self, shape: tuple[int, ...], first_shape: tuple[int, ...]) -> int | None:
        """The named time axis of an input of `shape`, counted from 0, if that input has it."""
        axis = self.sequence_axis if self.time_axis is None else self.time_axis
        if axis is None or not has_steps(shape, first_shape, axis):
            return None
        return axis % len(shape)

    def batch_in(self, shape: tuple[int, ...]) -> int | None:
        """The named batch axis of an input of `shape`, counted from 0, if that input has it."""
        if self.batch_axis is None or not -len(shape) <= self.batch_axis < len(shape):
            return None
        return self.batch_axis % len(shape)


class AxisRoles(NamedTuple):
    """The axes of one input that are batch, and those that are time. All others hold neurons."""

    batch: frozenset[int]
    time: frozenset[int]
    steps: int | None  # None if it has no time axis

    @property
    def samples(self) -> frozenset[int]:
        """The *sample axes*, along which the same neurons repeat."""
        return self.batch | self.time


def gather_evidence(tape: Tape, named: NamedAxes) -> list[AxisEvidence]:
    """The evidence for each of the tape's inputs."""
    views = [each.result for each in tape.inputs]
    return [AxisEvidence(tape, view, named.time_in(view.shape, views[0].shape)) for view in views]


def infer_axes(evidence: list[AxisEvidence], named: NamedAxes) -> list[AxisRoles]:
    """The roles of each input's axes. Raises if the model contradicts `named`, or two readings remain."""
    _check_named_axes(evidence[0], named)
    first_shape = evidence[0].shape
    return [
        _roles(each, named.time_in(each.shape, first_shape), named.batch_in(each.shape)) for each in evidence
    ]


def _check_named_axes(evidence: AxisEvidence, named: NamedAxes) -> None:
    """Raises if the model treats an axis of its first input as something other than the user named."""

    def contradiction(name: str, role: str) -> InputError:
        return InputError(
            f"{name} is {getattr(named, name)}, but the model treats that axis of the input of shape "
            f"{evidence.shape} as {role}. Leave {name} out, or correct it."
        )

    batch = named.batch_in(evidence.shape)
    if batch in evidence.time:
        raise contradiction("batch_axis", "time")
    if batch in evidence.mixed:
        raise contradiction("batch_axis", "neurons")
    time = named.time_in(evidence.shape, evidence.shape)
    if named.sequence_axis is not None and time not in evidence.time:
        if time in evidence.contracted - evidence.preserved - evidence.filtered - evidence.looped:
            raise contradiction("sequence_axis", "neurons")
        if evidence.time:
            raise contradiction("sequence_axis", f"no time, and axis {min(evidence.time)} as time")


def _roles(evidence: AxisEvidence, time_axis: int | None, batch_axis: int | None) -> AxisRoles:
    """The roles of one input's axes. The named axes come first, then the evidence, and then guesses."""
    shape = evidence.shape
    axes = range(len(shape))
    time = evidence.likely_time() if time_axis is None else {time_axis}
    # Guess: the last axes hold neurons, as do all that weights mix.
    last_axes = set(axes[-evidence.fewest_neuron_axes :])
    neurons = (evidence.mixed | (last_axes - evidence.batch)) - time
    samples = time | (evidence.batch - neurons)

    if batch_axis is not None and batch_axis not in neurons:
        # Guess: the axes in front of a named batch axis hold samples too, unless they surely hold neurons.
        samples |= {batch_axis} | (set(range(batch_axis)) - (neurons - evidence.conflicting))
    else:
        front = set(range(min(neurons, default=len(shape) - 1)))  # the axes before any neurons
        # Guess: an axis in front of a sample axis is one too.
        samples |= set(range(max(front & samples, default=0)))
        # Guess: if no batch axis has shown, it is the first that is free.
        if samples <= time and len(samples) < MOST_SAMPLE_AXES and front - samples:
            samples.add(min(front - samples))
        _require_one_reading(evidence, samples, neurons, front)

    # Guess: a leading axis of length 1 is a batch of one or a single step, unless it is an image's channel.
    others = [axis for axis in axes if axis not in samples]
    while len(samples) < MOST_SAMPLE_AXES and len(others) > evidence.fewest_neuron_axes:
        is_behind_batch = batch_axis is not None and others[0] > batch_axis
        if shape[others[0]] != 1 or len(others) == IMAGE_AXES or is_behind_batch:
            break
        samples.add(others.pop(0))

    steps = math.prod(shape[axis] for axis in time) if time else None
    return AxisRoles(frozenset(samples - time), frozenset(time), steps)


def _require_one_reading(
    evidence: AxisEvidence, samples: set[int], neurons: set[int], front: set[int]
) -> None:
    """Raises if an axis could hold either samples or neurons. `front` has the axes before any neurons."""
    undecided = evidence.dense_rows - samples - neurons
    # Guess: an axis along which only a dense layer repeats holds neurons if both batch and time are found,
    # or if one of them is found and the axis comes after neurons.
    if len(samples) >= MOST_SAMPLE_AXES:
        undecided = set()
    elif samples:
        undecided &= front
    undecided |= evidence.conflicting - samples
    if undecided:
        raise InputError(
            f"Axis {min(undecided)} of the input of shape {evidence.shape} could hold samples or neurons. "
            "Pass batch_axis=1 for [time, batch, ...], or batch_axis=0 for [batch, ...]. If the model takes "
            "one step a call, pass time_axis, and it is called for each step."
        )
