"""The circuit: a network as populations and the projections between them. Both readers build one.

Every value that flows in one step of one sample is a *unit* with an id from 1 up: a neuron's output,
an output of a projection, or a sum of other units. Id 0 stands for any constant. A reader describes a tensor
by the ids of its elements, so reshaping, slicing and joining tensors need nothing from this module.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from torchhgp.graph.bundles import require_room
from torchhgp.models.delay_sets import NO_DELAY, DelaySet
from torchhgp.models.projections import Projection
from torchhgp.models.tables import digest, distinct_rows


@dataclass(eq=False)
class Stage:
    """The units that one layer or operation makes: the ids `start` to `stop - 1`, row-major in `shape`."""

    start: int
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stop(self) -> int:
        return self.start + self.size

    @property
    def ids(self) -> np.ndarray:
        return np.arange(self.start, self.stop, dtype=np.int32).reshape(self.shape)


@dataclass(eq=False)
class Neurons(Stage):
    """A population. Its inputs are its *drives*: flat arrays with one unit for each neuron."""

    name: str
    is_input: bool
    drives: dict[bytes, np.ndarray] = field(default_factory=dict)  # by digest, so that none is held twice
    after: int | None = None  # for one that is added late: the `start` of the population to list it after

    def drive(self, ids: np.ndarray) -> None:
        """Feed each neuron with the unit at its position in `ids`."""
        self.drives.setdefault(digest(ids.ravel()), ids.flatten())


@dataclass(eq=False)
class Sums(Stage):
    """Units that each add up a row of `inputs`. No term is itself a unit of a `Sums`."""

    inputs: np.ndarray  # int32 [units, terms], padded with 0


@dataclass(eq=False)
class Projected(Stage):
    """The outputs of one copy of `projection` for each row of `inputs`."""

    inputs: np.ndarray  # int32 [copies, the projection's inputs]
    projection: Projection
    weights: Hashable  # a key for the layer's weights, or None if it has none, as with pooling
    delays: DelaySet = NO_DELAY


@dataclass(eq=False)
class Pool:
    """A pooling layer, which `pooling.unfold` can turn into a population."""

    name: str
    shape: tuple[int, ...]
    # Flat arrays of units of `Projected` stages. There are several if the layer's input differs by step.
    outputs: list[np.ndarray]


AnyStage = TypeVar("AnyStage", bound=Stage)


class Circuit:
    """A list of stages, in the order of their ids.

    Sums and projections read only earlier stages, so every loop passes through a population's drive.
    Asking twice for the same sums or the same projection gives the same units.
    """

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.pools: list[Pool] = []  # in the order that signals reach them
        self._starts = np.zeros(0, np.int64)
        self._names: set[str] = set()
        self._stage_by_key: dict[Hashable, Stage] = {}

    @property
    def populations(self) -> list[Neurons]:
        """The populations in the order of their nodes: inputs first, and otherwise as they were added."""
        found = [stage for stage in self.stages if isinstance(stage, Neurons)]
        return sorted(found, key=lambda each: (not each.is_input, each.after or each.start))

    def copy(self) -> "Circuit":
        """A copy whose drives can be changed. It shares the other stages and all arrays, and has no pools."""
        other = Circuit()
        other.stages = [
            replace(each, drives=dict(each.drives)) if isinstance(each, Neurons) else each
            for each in self.stages
        ]
        other._starts = self._starts
        other._names = set(self._names)
        return other

    def add_population(self, name: str, shape: tuple[int, ...], is_input: bool = False) -> Neurons:
        """Add a population with no drives. A name that is taken gets a number: `lif`, `lif#2`."""
        unique_name = name
        number = 1
        while unique_name in self._names:
            number += 1
            unique_name = f"{name}#{number}"
        self._names.add(unique_name)
        return self._add(Neurons(self._next_id, shape, unique_name, is_input))

    def project(
        self,
        ids: np.ndarray,
        projection: Projection,
        shape: tuple[int, ...],
        weights: Hashable = None,
        delays: DelaySet = NO_DELAY,
    ) -> np.ndarray:
        """The units [copies, *shape] that `projection` makes of `ids` [copies, its inputs].

        Equal rows share their outputs, and a row of constants gives constants.
        """
        has_signal = np.asarray(ids.any(axis=1))
        first_outputs = np.zeros(len(ids), np.int32)
        if has_signal.any():
            rows = ids[has_signal]
            firsts, row_numbers = distinct_rows(rows)
            inputs = rows[firsts]
            key = (projection.key, weights, delays, digest(inputs))
            if key not in self._stage_by_key:
                stage = Projected(self._next_id, (len(inputs), *shape), inputs, projection, weights, delays)
                self._stage_by_key[key] = self._add(stage)
            first_outputs[has_signal] = self._stage_by_key[key].start + row_numbers * projection.outputs
        outputs = first_outputs[:, None] + np.arange(projection.outputs, dtype=np.int32)
        outputs[~has_signal] = 0
        return outputs.reshape(len(ids), *shape)

    def add_up(self, table: np.ndarray) -> np.ndarray:
        """A unit for the sum of each row of `table`. A repeated term counts once: only wiring matters."""
        ids = table.max(axis=1)
        if ((table == ids[:, None]) | (table == 0)).all():
            return ids  # No row has two terms, so each sum is its only term.
        terms = self.terms(table)
        ids = terms[:, 0].copy()
        has_several = terms[:, 1] > 0
        firsts, row_numbers = distinct_rows(terms[has_several])
        inputs = terms[has_several][firsts]
        key = digest(inputs)
        if key not in self._stage_by_key:
            self._stage_by_key[key] = self._add(Sums(self._next_id, (len(inputs),), inputs))
        ids[has_several] = self._stage_by_key[key].start + row_numbers
        return ids

    def terms(self, table: np.ndarray) -> np.ndarray:
        """`table` with each sum replaced by its terms. A row has distinct units, falling, and then zeros."""
        without_sums = table
        terms_of_sums = []
        for stage, in_stage in self.locate(table):
            if isinstance(stage, Sums):
                columns = in_stage.any(axis=0)
                sums = np.where(in_stage, table - stage.start, 0)[:, columns]
                expanded = np.where(in_stage[:, columns, None], stage.inputs[sums], 0)
                terms_of_sums.append(expanded.reshape(len(table), -1))
                without_sums = np.where(in_stage, 0, without_sums)
        terms = np.sort(np.hstack([without_sums, *terms_of_sums]), axis=1)
        is_repeat = terms[:, 1:] == terms[:, :-1]
        terms[:, 1:][is_repeat] = 0
        terms = np.sort(terms, axis=1)[:, ::-1]
        width = int(terms.any(axis=0).sum())
        return terms[:, : max(1, width)]

    def locate(self, ids: np.ndarray) -> Iterator[tuple[Stage, np.ndarray]]:
        """Each stage that has units among `ids`, with the mask of where they are."""
        if not ids.size:
            return
        # Here stages are numbered from 1, and constants get the number 0.
        lowest, highest = self._starts.searchsorted([ids.min(), ids.max()], "right")
        if lowest == highest:
            if lowest:
                yield self.stages[lowest - 1], np.ones(ids.shape, np.bool_)
            return
        numbers = self._starts.searchsorted(ids, "right")
        for number in np.flatnonzero(np.bincount(numbers.ravel())):
            if number:
                yield self.stages[number - 1], numbers == number

    def upstream(self, tables: Iterable[np.ndarray]) -> set[Stage]:
        """The stages that the units in `tables` come from, back to and including the nearest populations."""
        found: set[Stage] = set()
        waiting = list(tables)
        while waiting:
            for stage, _ in self.locate(waiting.pop()):
                if stage not in found and isinstance(stage, Sums | Projected):
                    waiting.append(stage.inputs)
                found.add(stage)
        return found

    def weighted(self, tables: Iterable[np.ndarray]) -> set[Projected]:
        """The stages upstream of `tables` that have weights."""
        stages = self.upstream(tables)
        return {each for each in stages if isinstance(each, Projected) and each.weights is not None}

    def sources_of(self, population: Neurons) -> set[str]:
        """The names of the populations that have synapses onto `population`."""
        return {each.name for each in self.upstream(population.drives.values()) if isinstance(each, Neurons)}

    @property
    def _next_id(self) -> int:
        return self.stages[-1].stop if self.stages else 1

    def _add(self, stage: AnyStage) -> AnyStage:
        require_room("The network, counting the values between its layers,", stage.stop - 1)
        self.stages.append(stage)
        self._starts = np.append(self._starts, stage.start)
        return stage
