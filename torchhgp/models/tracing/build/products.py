"""Products of two signals, as in gates, masks and attention. Each factor is a source of what follows."""

from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Stage
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.build.pools import pool_rows
from torchhgp.models.tracing.record.tape import Elementwise, Location, MatrixProduct, Use


class _Combination(NamedTuple):
    """A nonlinear function of different units."""

    location: Location
    is_product: bool
    operands: tuple[frozenset[Stage], ...]  # the stages that each adds up


class SignalProducts:
    """Collects the nonlinear functions of several signals. They are judged once all neurons are wired."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._combinations: dict[_Combination, None] = {}  # a set that keeps its order

    def note(self, op: Elementwise, operands: list[np.ndarray]) -> None:
        stages = tuple(self._stages(each) for each in operands)
        self._combinations[_Combination(op.location, op.is_product, stages)] = None

    def matrix_product(self, op: MatrixProduct, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The units of `left @ right`. Each depends on a row of the one and a column of the other."""
        if op.use >= Use.NEURON or self._circuit.weighted([left, right]):
            self._combinations[_Combination(op.location, True, ())] = None
        right = right.swapaxes(-1, -2)
        # These broadcast to [..., rows, columns, terms]. A constant zero cuts the term that it multiplies.
        left_passes = collapsed((left > 0) | ~op.zeros[0])[..., :, None, :]
        right_passes = collapsed((right > 0) | ~op.zeros[1].swapaxes(-1, -2))[..., None, :, :]
        rows = self._summed(collapsed(left, left.ndim - 2)[..., :, None, :] * right_passes)
        columns = self._summed(collapsed(right, right.ndim - 2)[..., None, :, :] * left_passes)
        table = np.stack(np.broadcast_arrays(rows, columns), axis=-1)
        return self._circuit.add_up(table.reshape(-1, 2)).reshape(table.shape[:-1])

    def checked_locations(self, with_outer_membrane: set[Neurons]) -> list[Location]:
        """Where signals are multiplied. Raises if they are combined in another nonlinear way."""
        membranes = {each: self._stages(*each.drives.values()) | {each} for each in with_outer_membrane}
        locations = []
        for combination in self._combinations:
            if _is_within_neurons(combination, membranes):
                continue
            if not combination.is_product:
                raise combination.location.refusal(
                    "it combines two signals other than by adding or multiplying them. If this is part of a "
                    "neuron, put that in a module and name its class in neuron_types."
                )
            locations.append(combination.location)
        return locations

    def _stages(self, *tables: np.ndarray) -> frozenset[Stage]:
        """The stages of the units that `tables` add up."""
        terms = (self._circuit.terms(each.reshape(-1, 1)) for each in tables)
        return frozenset(stage for each in terms for stage, _ in self._circuit.locate(each))

    def _summed(self, table: np.ndarray) -> np.ndarray:
        return pool_rows(self._circuit, table.reshape(-1, table.shape[-1])).reshape(table.shape[:-1])


def without_zero_products(factors: list[np.ndarray], zeros: list[np.ndarray]) -> list[np.ndarray]:
    """The units of two factors, each without those that meet a constant zero in the other."""

    def cut(ids: np.ndarray, other: np.ndarray, other_zeros: np.ndarray) -> np.ndarray:
        return ids if other.all() else ids * ((other > 0) | ~other_zeros)

    first, second = factors
    return [cut(first, second, zeros[1]), cut(second, first, zeros[0])]


def _is_within_neurons(combination: _Combination, membranes: dict[Neurons, frozenset[Stage]]) -> bool:
    """Guess: a function of some neurons' spikes and of what their membrane sums is their own dynamics.

    A reset, an adaptive threshold and a refractory period are of this kind.
    """
    stages = frozenset[Stage]().union(*combination.operands)
    return any(
        operand == {population} and stages <= membrane
        for population, membrane in membranes.items()
        for operand in combination.operands
    )
