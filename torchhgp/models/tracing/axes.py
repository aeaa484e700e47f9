"""Tell an input's batch and time axes from its neurons.

The tape is replayed with each element holding the position of an input element that it depends on. That
shows which axes the weights mix, which a loop walks along, and which the neurons take for batch or time.
"""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.tape import (
    Add,
    Fire,
    Move,
    Output,
    Project,
    Reduce,
    Step,
    Tape,
    Use,
    View,
    pools,
    replay,
)


class Reading(NamedTuple):
    """Axes of one input."""

    samples: frozenset[int]  # batch and time
    steps: int | None  # the length of the time axis, where there is one


class Evidence:
    """What the tape shows of one input's axes. An axis of length 1 never shows."""

    def __init__(self, tape: Tape, view: View) -> None:
        self.shape = view.shape
        self.mixed: set[int] = set()  # combined by weights or windows
        self.time: set[int] = set()  # walked by neurons with state
        self.repeated: set[int] = set()  # walked by a loop over the same weights, or averaged at the end
        self.batch: set[int] = set()  # seen in a layer's first axis
        self.doubtful: set[int] = set()  # passed over by a dense layer, which could mean anything
        self.torn: set[int] = set()  # both mixed and walked
        self.least_rank = 1
        self.along: dict[Step, list[set[int]]] = {}  # the input axes that vary along each axis of a step
        self._firsts: dict[Hashable, int] = {}
        replay(tape, {view: np.arange(1, math.prod(view.shape) + 1).reshape(view.shape)}, self._run)

    def _run(self, step: Step, read: Callable[[View], np.ndarray]) -> np.ndarray:
        operands = [read(view) for view in step.operands]
        if isinstance(step, Move):
            return step.function(*operands)
        if isinstance(step, Project):
            return self._noted(step, self._project(step, operands[0]))
        if isinstance(step, Reduce):
            if step.use == Use.OUTPUT and len(step.axes) == 1:
                self.repeated |= self._varying(operands[0], step.axes)
            return self._noted(
                step, operands[0].max(step.axes).reshape(step.result.shape if step.result else ())
            )
        if isinstance(step, Fire) and step.drive is not None:
            operands.append(read(step.drive))
        origins = np.zeros((), np.int32)
        for operand in operands:
            origins = np.maximum(origins, operand)
        if not isinstance(step, Add):
            self._fire(
                step, np.broadcast_to(origins, step.shape if isinstance(step, Fire) else origins.shape)
            )
        return origins

    def _noted(self, step: Step, origins: np.ndarray) -> np.ndarray:
        if pools(step):
            self.along[step] = [self._varying(origins, (axis,)) for axis in range(origins.ndim)]
        return origins

    def _project(self, step: Project, origins: np.ndarray) -> np.ndarray:
        rows = origins.ndim - step.rank
        core = tuple(range(rows, origins.ndim))
        mixed, merged = self._varying(origins, core), origins.max(core, keepdims=True)
        if step.weights is not None:
            walked = self._walked((step.weights, step.projection.key), merged)
            self.repeated |= walked
            self.time |= (walked & mixed) - self.mixed  # this step's input beside the last step's spikes
            passed = self._varying(merged, tuple(range(rows)))
            if step.rank > 1 and step.projection.axes:
                self.batch |= passed
                if origins.shape[rows:] == self.shape[-step.rank :]:
                    self.least_rank = step.rank
            else:
                self.doubtful |= passed
        self.mixed |= mixed
        return merged

    def _fire(self, step: Step, origins: np.ndarray) -> None:
        along = self.along[step] = [self._varying(origins, (axis,)) for axis in range(origins.ndim)]
        call = step.call if isinstance(step, Fire) else None
        for axes in along[: min((call and call.leading) or 1, len(along) - 1)]:
            self.batch |= axes
        if call is None or isinstance(step, Output):
            return
        if call.time_axis is not None:
            self.time |= along[call.time_axis] - self.mixed
        walked = self._walked(call.site if call.stateful else call, origins).difference(*along)
        self.torn |= (walked & self.mixed) - self.time
        self.time |= walked - self.mixed

    def _walked(self, key: Hashable, origins: np.ndarray) -> set[int]:
        """The axes along which this use of `key` lies apart from its first."""
        origin = int(origins.max(initial=0))
        first = self._firsts.setdefault(key, origin) if origin else 0
        return self._varying(np.array([first, origin]), (0,))

    def _varying(self, origins: np.ndarray, axes: tuple[int, ...]) -> set[int]:
        """The input axes that vary along `axes` of `origins`, through its latest element."""
        if not origins.any():
            return set()
        latest = np.unravel_index(origins.argmax(), origins.shape)
        line = collapsed(
            origins[tuple(slice(None) if at in axes else each for at, each in enumerate(latest))]
        )
        positions = np.unravel_index(line[line > 0] - 1, self.shape)
        return {axis for axis, each in enumerate(positions) if each.min() != each.max()}


def read_axes(evidence: Evidence, time_axis: int | None, batch_axis: int | None) -> Reading:
    """Both given axes count from 0. Raises `InputError` where two readings remain."""
    shape, rank = evidence.shape, len(evidence.shape)
    time = evidence.time | (evidence.repeated - evidence.mixed) if time_axis is None else {time_axis}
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
    return Reading(frozenset(samples), math.prod(shape[axis] for axis in time) if time else None)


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
