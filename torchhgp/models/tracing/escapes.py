"""Values that leave torch, as through `.item()`, `.numpy()` or `if`.

Most are only logged or checked. To tell, the model runs again and is handed other values in their place:
if all that reaches weights and neurons stays the same, the network does not depend on them.
"""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchhgp.models.tracing.tape import Fire, Place, Step, Use

ESCAPE = (
    "a signal leaves torch here and the network depends on it, so the synapses are not known. Keep it in "
    "tensors."
)
TOLERANCE = 1e-6  # between two runs, which a GPU may add up in different orders


class Entry(NamedTuple):
    escape: Place  # the latest before it
    step: Step | None  # None for what meets weights or neurons, signal or not
    checksum: float


class Escapes:
    def __init__(self, guards: set[Hashable] | None = None) -> None:
        """With `guards`, the values that leave are altered, but for the conditions at those sites."""
        self.places: list[Place] = []
        self.flipped: list[Hashable] = []  # the sites of conditions, each flipped only once
        self._guards = guards
        self._entries: list[Entry] = []

    def scalar(self, value: Any, place: Place, site: Hashable) -> Any:
        self.places.append(place)
        if self._guards is None:
            return value
        if not isinstance(value, bool):
            is_whole = isinstance(value, float) and value.is_integer()  # perhaps on its way through `int`
            return value + 1 if is_whole else _altered(torch.tensor(value)).item()
        if site in self._guards or site in self.flipped:
            return value
        self.flipped.append(site)
        return not value

    def tensor(self, value: Tensor, place: Place) -> Tensor:
        self.places.append(place)
        return value if self._guards is None else _altered(value)

    def note(self, step: Step | None, values: list[Tensor]) -> None:
        """Nothing can differ before the first escape."""
        if self.places:
            self._entries.append(Entry(self.places[-1], step, sum(map(_checksum, values))))

    def culprit(self, other: "Escapes") -> Place | None:
        """The escape before the first difference between two runs, whose tapes have been pruned."""
        ours, theirs = self._relevant(), other._relevant()
        for one, two in zip(ours, theirs, strict=False):
            is_close = math.isclose(one.checksum, two.checksum, rel_tol=TOLERANCE)
            if not is_close or (one.step and one.step.place) != (two.step and two.step.place):
                return one.escape
        extra = ours[len(theirs) :] + theirs[len(ours) :]
        return extra[0].escape if extra else None

    def _relevant(self) -> list[Entry]:
        return [
            each
            for each in self._entries
            if each.step is None or each.step.use >= Use.NEURON or isinstance(each.step, Fire)
        ]


def _altered(values: Tensor) -> Tensor:
    """Other values in another order. Fractions stay fractions, and indices stay in range."""
    if values.dtype == torch.bool:
        return ~values
    if values.is_floating_point() or values.is_complex():
        return 0.37 / (1 + values.abs())
    return torch.where(values > 0, values - 1, values + 1)


def _checksum(tensor: Tensor) -> float:
    values = (tensor.dequantize() if tensor.is_quantized else tensor.to_dense()).flatten().cpu()
    values = (values.abs() if values.is_complex() else values).double().nan_to_num(0, 0, 0)
    return float(values @ torch.arange(len(values), dtype=torch.float64, device="cpu").add_(1).sqrt_())
