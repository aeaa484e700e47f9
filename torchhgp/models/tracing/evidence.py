"""What a tape shows of one input's axes.

The tape is replayed with each element holding the position of an input element that it stands for. That
shows which axes the weights mix, which a loop walks along, and which the neurons take for batch or time.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.sequences import sliding_axes
from torchhgp.models.tracing.tape import (
    Add,
    Contract,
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


class Line(NamedTuple):
    """One axis of a tensor, through its latest element."""

    origins: np.ndarray  # 0 for a constant, and otherwise 1 more than a position in the flattened input
    varying: frozenset[int]  # the input's axes that vary along it


class Evidence:
    """An axis of length 1 never shows."""

    def __init__(self, tape: Tape, view: View, named_time: int | None) -> None:
        self.shape = view.shape
        self.mixed: set[int] = set()  # under weights or windows
        self.fused: set[int] = set()  # mixed so that no output has a place along them
        self.time: set[int] = set()  # walked by neurons with state
        self.repeated: set[int] = set()  # walked by a loop over the same weights, or averaged at the end
        self.batch: set[int] = set()  # seen in a layer's first axis
        self.doubtful: set[int] = set()  # passed over by a dense layer, which could mean anything
        self.torn: set[int] = set()  # both fused and walked
        self.passed: set[int] = set()  # passed over, or taken one position at a time, by weights
        self.filtered: set[int] = set()  # mixed within a neuron class, position by position
        self.least_rank = 1
        self.results: dict[Step, list[Line]] = {}  # for neurons, outputs and pooling
        self.operands: dict[Step, list[Line]] = {}  # for projections
        self._named_time = named_time
        self._spanned: set[int] = set()  # where a layer outside the neurons joins different positions
        self._firsts: dict[Hashable, int] = {}
        self._latest_uses: dict[Hashable, list[int]] = defaultdict(list)
        self._known: dict[bytes, frozenset[int]] = {}
        replay(tape, {view: np.arange(1, math.prod(view.shape) + 1).reshape(view.shape)}, self._run)

    def time_axes(self) -> set[int]:
        """Failing other signs, an axis that only neurons mix is time: they take a whole sequence at once."""
        parallel = self.filtered & self.passed - self._spanned
        return self.time | (self.repeated - self.mixed) or (parallel if len(parallel) == 1 else set())

    def _run(self, step: Step, read: Callable[[View], np.ndarray]) -> np.ndarray:
        operands = [read(view) for view in step.operands]
        if isinstance(step, Move):
            return step.function(*operands)
        if isinstance(step, Project | Reduce):
            origins = (
                self._project(step, operands[0])
                if isinstance(step, Project)
                else self._reduce(step, operands[0])
            )
            if pools(step):
                self.results[step] = self._lines(origins)
            return origins
        if isinstance(step, Contract):
            return self._contract(step, *operands)
        if isinstance(step, Fire) and step.drive is not None:
            operands.append(read(step.drive))
        origins = _latest(operands)
        if not isinstance(step, Add):
            self._fire(
                step, np.broadcast_to(origins, step.shape if isinstance(step, Fire) else origins.shape)
            )
        elif step.within is not None and len(operands) > 1 and not self.time:  # a filter written as a loop
            walked = self._walked((step.within, Add), origins)
            self.time |= walked and walked.difference(
                self.fused, *(each.varying for each in self._lines(origins))
            )
        return origins

    def _reduce(self, step: Reduce, origins: np.ndarray) -> np.ndarray:
        if step.use >= Use.NEURON:
            self.fused |= self._varying(origins, step.axes) & self.mixed
        elif step.use == Use.OUTPUT and len(step.axes) == 1:
            self.repeated |= self._varying(origins, step.axes)
        return origins.max(step.axes).reshape(step.result.shape if step.result else ())

    def _contract(self, step: Contract, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if step.use >= Use.NEURON:
            self._fuse(self._varying(left, (left.ndim - 1,)) | self._varying(right, (right.ndim - 2,)))
        rows, columns = left.max(-1, keepdims=True), right.max(-2, keepdims=True)
        return np.where(rows > 0, rows, columns)

    def _project(self, step: Project, origins: np.ndarray) -> np.ndarray:
        assert step.result is not None
        rows, lines = origins.ndim - step.rank, self._lines(origins)
        self.operands[step] = lines
        sliding = [
            axis
            for axis in sliding_axes(step)
            if step.projection.axes or self._may_be_time(step, lines[axis])
        ]
        joined = tuple(axis for axis in range(-step.rank, 0) if axis not in sliding)
        merged, mixed = origins.max(joined, keepdims=True), _union(lines[rows:])
        # Delays make time vary along neurons too, but it is not lost while the outputs run along it.
        lost = _union([lines[axis] for axis in joined]) - _union(
            [lines[axis] for axis in (*range(rows), *sliding)]
        )
        if not origins.all():
            merged = self._at_last(merged, lost - self.time)
        for axis in sliding:
            merged = _resized(merged, axis, step.result.shape[axis])
        if step.weights is not None:
            walked = self._walked((step.weights, step.projection.key), merged)
            self.repeated |= walked
            self.time |= (walked & mixed) - self.mixed  # this step's input beside the last step's spikes
            passed = _union(self._lines(merged)[:rows])
            if step.rank > 1 and step.projection.axes:
                self.batch |= passed
                if origins.shape[rows:] == self.shape[-step.rank :]:
                    self.least_rank = step.rank
            else:
                self.doubtful |= passed
            self.passed |= passed if step.within is None else set()
        self.mixed |= mixed
        self._fuse(lost)
        for axis in sliding:
            self._slide(step, axis, lines[axis].varying)
        return merged

    def _at_last(self, origins: np.ndarray, axes: set[int]) -> np.ndarray:
        """Where padding hid the last position of a fused axis, that axis would seem to vary along others."""
        for axis in axes:
            stride, size = math.prod(self.shape[axis + 1 :]), self.shape[axis]
            origins = origins + (origins > 0) * stride * (size - 1 - (origins - 1) // stride % size)
        return origins

    def _may_be_time(self, step: Project, line: Line) -> bool:
        is_time = line.varying <= {*self.time, self._named_time}
        return len(line.varying) == 1 and (is_time or step.within is not None)

    def _fuse(self, axes: set[int]) -> None:
        for each in (self.mixed, self.fused, self._spanned):
            each |= axes

    def _slide(self, step: Project, axis: int, varying: frozenset[int]) -> None:
        windows = step.projection.axes
        if windows and windows[axis].links.shape[1] <= windows[axis].outputs:
            self.passed |= varying if step.weights is not None and step.within is None else set()
        elif step.within is None:
            self._spanned |= varying
        else:
            self.filtered |= varying

    def _fire(self, step: Step, origins: np.ndarray) -> None:
        lines = self.results[step] = self._lines(origins)
        call = step.call if isinstance(step, Fire) else None
        self.batch |= _union(lines[: min((call and call.leading) or 1, len(lines) - 1)])
        if call is None or isinstance(step, Output):
            return
        if call.time_axis is not None:
            self.time |= lines[call.time_axis].varying - (self.fused - self.passed)
        key = call.site if call.stateful else call
        walked = self._walked(key, origins)
        if self._advances(key, origins, walked):
            self.time |= walked - (self.fused - self.passed)
        walked -= _union(lines)
        self.torn |= (walked & self.fused) - self.time
        self.time |= walked - self.fused

    def _walked(self, key: Hashable, origins: np.ndarray) -> set[int]:
        """The axes along which this use of `key` lies apart from its first."""
        origin = int(origins.max(initial=0))
        first = self._firsts.setdefault(key, origin) if origin else 0
        return set() if first == origin else set(self._spread(np.array([first, origin])))

    def _advances(self, key: Hashable, origins: np.ndarray, walked: set[int]) -> bool:
        """Whether the last three uses of `key` were at successive positions of one axis, as in a loop."""
        latest = self._latest_uses[key]
        if len(walked) != 1 or self.time:
            return False
        position = int(np.unravel_index(origins.max() - 1, self.shape)[min(walked)])
        latest += [position] if latest[-1:] != [position] else []
        return latest[-3:] == [position - 2, position - 1, position]

    def _lines(self, origins: np.ndarray) -> list[Line]:
        latest: tuple[Any, ...] = np.unravel_index(origins.argmax(), origins.shape)
        lines = (
            origins[(*latest[:axis], slice(None), *latest[axis + 1 :])].copy() for axis in range(origins.ndim)
        )
        return [Line(each, self._spread(each)) for each in lines]

    def _varying(self, origins: np.ndarray, axes: tuple[int, ...]) -> set[int]:
        """The input axes that vary along `axes` of `origins`, through its latest element."""
        latest = np.unravel_index(origins.argmax(), origins.shape)
        part = origins[tuple(slice(None) if at in axes else each for at, each in enumerate(latest))]
        return set(self._spread(collapsed(np.asarray(part)).ravel()))

    def _spread(self, origins: np.ndarray) -> frozenset[int]:
        """The input axes along which `origins` differ. Many lines recur, in each layer and step."""
        live = origins[origins > 0]
        if (key := live.tobytes()) not in self._known:
            positions = np.unravel_index(live - 1, self.shape)
            varying = (axis for axis, each in enumerate(positions) if (each != each[:1]).any())
            self._known[key] = frozenset(varying)
        return self._known[key]


def _union(lines: list[Line]) -> set[int]:
    return set[int]().union(*(each.varying for each in lines))


def _latest(operands: list[np.ndarray]) -> np.ndarray:
    """An operand that is broadcast, such as a gate for a whole sequence, would hide the others' axes."""
    if len(operands) > 1 and len({each.size for each in operands}) > 1:
        size = np.broadcast(*operands).size
        operands = [each for each in operands if each.size == size and each.any()] or operands
    origins = operands[0] if operands else np.zeros((), np.int32)
    for operand in operands[1:]:
        origins = np.maximum(origins, operand)
    return origins


def _resized(origins: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Outputs spread evenly over the positions that are not padding, and the last is at the last."""
    others = tuple(at for at in range(origins.ndim) if at != axis % origins.ndim)
    live = np.flatnonzero(origins.any(others))
    chosen = live[(np.arange(1, length + 1) * len(live) - 1) // length] if len(live) else [0]
    return origins.take(chosen, axis)
