"""Notice a delay that outlasts the example, where it is a shift along a padded tensor or a ring buffer.

Its reader then gets only the padding, and never the signals that lie behind it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torchhgp.models.tracing.record.tape import Location, Operation, ReadView, Rearrange, Tape, views_read

RunOperation = Callable[[Operation, ReadView], np.ndarray | None]
GATHERS = ("gather", "index", "index_select", "take")  # these can give each neuron its own delay


class _Contents(NamedTuple):
    """What a buffer holds beside its padding."""

    buffer: int
    unit: int  # the highest, which stands for all of its signals
    writer: Location


class PaddingReads:
    """Watches a replay on unit ids for readers that get only constants from a buffer with signals."""

    def __init__(self) -> None:
        self._missed: dict[tuple[Location, _Contents], None] = {}  # each with its reader, in order
        self._received: set[tuple[Location, int]] = set()  # each reader with the highest unit that it got
        self._used_buffers: set[int] = set()  # whose signals went into more than a copy
        # For each gather: the units that it has picked, and those that it had not when it last gave padding.
        self._picked: dict[Location, np.ndarray] = {}
        self._never_picked: dict[Location, np.ndarray] = {}

    def watching(self, tape: Tape, run: RunOperation) -> RunOperation:
        """`run`, which also notes what is read from buffers that may hold constants beside signals."""
        contents: dict[int, _Contents] = {}  # by buffer

        def watched(op: Operation, read: ReadView) -> np.ndarray | None:
            for view in views_read(op):
                if view.buffer in contents and op.result is not None:
                    self._note_read(op, int(read(view).max()), contents[view.buffer])
            result = run(op, read)
            if result is not None and op.location.operator in GATHERS and len(op.operands) == 1:
                self._note_gather(op.location, read(op.operands[0]), result)
            if op.result is not None and result is not None:
                buffer = op.result.buffer
                is_partial = math.prod(op.result.shape) < tape.buffer_sizes[buffer]
                if is_partial or isinstance(op, Rearrange):
                    unit = int(result.max())
                    if unit > (contents[buffer].unit if buffer in contents else 0):
                        contents[buffer] = _Contents(buffer, unit, op.location)
            return result

        return watched

    def blocked_locations(self) -> list[Location]:
        """Where signals were written that a reader of the padding never got, in that step or a later one."""
        writers = [
            held.writer
            for reader, held in self._missed
            if (reader, held.unit) not in self._received and held.buffer not in self._used_buffers
        ]
        return writers + [location for location, units in self._never_picked.items() if units.any()]

    def _note_gather(self, location: Location, operand: np.ndarray, result: np.ndarray) -> None:
        if result.all():
            self._never_picked.pop(location, None)
            return
        self._picked[location] = np.union1d(self._picked.get(location, 0), result)
        self._never_picked[location] = np.setdiff1d(operand, self._picked[location])

    def _note_read(self, op: Operation, unit: int, held: _Contents) -> None:
        if not unit:
            self._missed[op.location, held] = None
            return
        self._received.add((op.location, unit))
        if not isinstance(op, Rearrange) and op.location.operator not in ("copy", "clone"):
            self._used_buffers.add(held.buffer)
