"""Products of two signals, as in gates, masks and attention. Each factor is a source of what follows."""

from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Stage
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.pools import pool_rows
from torchhgp.models.tracing.tape import Add, Contract, Place, Use

COMBINES = "it combines two signals other than by adding or multiplying them."


class Meeting(NamedTuple):
    """Signals from different units that meet in a nonlinear function."""

    place: Place
    is_product: bool
    sides: tuple[frozenset[Stage], ...]  # the stages that each operand adds up


class Meetings:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._found: dict[Meeting, None] = {}

    def note(self, step: Add, operands: list[np.ndarray]) -> None:
        sides = tuple(self._stages(each) for each in operands)
        self._found[Meeting(step.place, step.zeros is not None, sides)] = None

    def contract(self, step: Contract, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The units of `left @ right`. Each hears a row of one and a column of the other."""
        if step.use >= Use.NEURON or self._circuit.weighted([left, right]):
            self._found[Meeting(step.place, True, ())] = None
        right = right.swapaxes(-1, -2)
        left_open = collapsed((left > 0) | ~step.zeros[0])[..., :, None, :]
        right_open = collapsed((right > 0) | ~step.zeros[1].swapaxes(-1, -2))[..., None, :, :]
        rows = self._pooled(collapsed(left, left.ndim - 2)[..., :, None, :] * right_open)
        columns = self._pooled(collapsed(right, right.ndim - 2)[..., None, :, :] * left_open)
        table = np.stack(np.broadcast_arrays(rows, columns), axis=-1)
        return self._circuit.add_up(table.reshape(-1, 2)).reshape(table.shape[:-1])

    def products(self, resetting: set[Neurons]) -> list[Place]:
        """Where signals are multiplied. Raises where they meet in another way.

        The `resetting` neurons have their membrane in plain sight, and their own spikes may act on it freely.
        """
        inputs = {each: self._stages(*each.drives.values()) | {each} for each in resetting}
        places = []
        for place, is_product, sides in self._found:
            own = [stage for side in sides if len(side) == 1 for stage in side if isinstance(stage, Neurons)]
            if any(each in inputs and inputs[each].issuperset(frozenset().union(*sides)) for each in own):
                continue
            if not is_product:
                raise place.refusal(
                    f"{COMBINES} If this is part of a neuron, put that in a module and name its class in "
                    "neuron_types."
                )
            places.append(place)
        return places

    def _stages(self, *tables: np.ndarray) -> frozenset[Stage]:
        terms = (self._circuit.terms(each.reshape(-1, 1)) for each in tables)
        return frozenset(stage for each in terms for stage, _ in self._circuit.locate(each))

    def _pooled(self, table: np.ndarray) -> np.ndarray:
        return pool_rows(self._circuit, table.reshape(-1, table.shape[-1])).reshape(table.shape[:-1])


def gated(factors: list[np.ndarray], zeros: list[np.ndarray]) -> list[np.ndarray]:
    """The units of each factor, less those that meet a constant zero in the other."""
    is_open = [(ids > 0) | ~zero if not ids.all() else True for ids, zero in zip(factors, zeros, strict=True)]
    return [ids if other is True else ids * other for ids, other in zip(factors, is_open[::-1], strict=True)]
