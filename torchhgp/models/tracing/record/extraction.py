"""Values that the model extracts from signals, as with `.item()`, `.numpy()` or `if`.

The tracer cannot follow such a value, but most are only logged or checked. To tell, the model runs a second
time and is handed other values in their place.

Guess: if all that reaches weights and neurons is the same in both runs, the network does not depend on them.
"""

import math
from collections.abc import Set
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchhgp.models.tracing.record.tape import CallStack, Fire, Location, Operation, Use

DEPENDS_ON_EXTRACTED = (
    "a signal leaves torch here and the network depends on it, so the synapses are not known. Keep it in "
    "tensors."
)
TOLERANCE = 1e-6  # relative, between checksums: a GPU may add in another order in each run


class _Checksum(NamedTuple):
    """The checksum of one tensor that was computed after an extraction."""

    value: float
    extraction: Location  # of the latest extraction before the tensor was computed
    op: Operation | None  # None for a neuron module's input, or for what weights made of a constant

    def matches(self, other: "_Checksum") -> bool:
        location = self.op.location if self.op else None
        other_location = other.op.location if other.op else None
        return location == other_location and math.isclose(self.value, other.value, rel_tol=TOLERANCE)


class Extractions:
    """The extractions of one run, and checksums of what was computed after them.

    With `alters`, the model is handed other values than it asked for. Each condition is negated the first
    time that it is met, unless it is among the `assertions`.
    """

    def __init__(self, alters: bool = False, assertions: Set[CallStack] = frozenset()) -> None:
        self.locations: list[Location] = []
        self.negated: list[CallStack] = []
        self._alters = alters
        self._assertions = assertions
        self._checksums: list[_Checksum] = []

    def extract_scalar(self, value: Any, location: Location, stack: CallStack) -> Any:
        """Note that the model asks for `value`, and return what it gets."""
        self.locations.append(location)
        if not self._alters:
            return value
        if isinstance(value, bool):
            if stack in self._assertions or stack in self.negated:
                return value
            self.negated.append(stack)
            return not value
        if isinstance(value, float) and value.is_integer():
            return value + 1  # The change must survive a conversion to `int`.
        return _altered(torch.tensor(value)).item()

    def extract_tensor(self, value: Tensor, location: Location) -> Tensor:
        """Note that the model asks for all values of a tensor, and return the tensor that it gets."""
        self.locations.append(location)
        return _altered(value) if self._alters else value

    def add_checksum(self, op: Operation | None, tensors: list[Tensor]) -> None:
        """Keep a checksum of `tensors`, to compare with that of the other run."""
        if self.locations:  # Nothing can differ before the first extraction.
            self._checksums.append(_Checksum(sum(map(_checksum, tensors)), self.locations[-1], op))

    def cause_of_difference(self, other: "Extractions") -> Location | None:
        """The last extraction before two runs first differ, if they do. Both tapes must have been pruned."""
        ours = self._network_checksums()
        theirs = other._network_checksums()
        for first, second in zip(ours, theirs, strict=False):
            if not first.matches(second):
                return first.extraction
        unmatched = ours[len(theirs) :] + theirs[len(ours) :]
        return unmatched[0].extraction if unmatched else None

    def _network_checksums(self) -> list[_Checksum]:
        """The checksums of the tensors that reach weights or neurons, and of the outputs of neurons."""
        return [
            each
            for each in self._checksums
            if each.op is None or each.op.use >= Use.NEURON or isinstance(each.op, Fire)
        ]


def _altered(values: Tensor) -> Tensor:
    """Other values, which sort in another order. Fractions stay fractions, and indices stay in range."""
    if values.dtype == torch.bool:
        return ~values
    if values.is_floating_point() or values.is_complex():
        return 0.37 / (1 + values.abs())  # The numerator is arbitrary.
    return torch.where(values > 0, values - 1, values + 1)


def _checksum(tensor: Tensor) -> float:
    """A sum with another factor for each position, so that it also changes when elements swap places."""
    values = tensor.dequantize() if tensor.is_quantized else tensor.to_dense()
    values = values.flatten().cpu()
    if values.is_complex():
        values = values.abs()
    factors = torch.arange(len(values), dtype=torch.float64, device="cpu").add_(1).sqrt_()
    return float(values.double().nan_to_num(0, 0, 0) @ factors)
