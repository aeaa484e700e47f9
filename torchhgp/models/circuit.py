"""A network as populations and the projections between them: what both readers build.

Every value that flows in one step of one sample is a *unit* with an id from 1 up: a neuron's output,
an output of a projection, or a sum of other units. Id 0 is a constant. A reader describes a tensor by
the ids of its elements, so reshaping, slicing and joining tensors need nothing from this module.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from torchhgp.graph.bundles import require_room
from torchhgp.models.projections import Projection
from torchhgp.models.tables import digest, distinct_rows


@dataclass(eq=False)
class Stage:
    """The units `start` to `stop - 1`, row-major in `shape`."""

    start: int
    shape: tuple[int, ...]

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape)

    @property
    def ids(self) -> np.ndarray:
        return np.arange(self.start, self.stop, dtype=np.int32).reshape(self.shape)


@dataclass(eq=False)
class Neurons(Stage):
    """A population. Each drive gives, for each neuron, a unit that feeds it."""

    name: str
    is_input: bool
    drives: dict[bytes, np.ndarray] = field(default_factory=dict)
    after: int | None = None  # the first unit of the population that it follows, if it was added late

    def drive(self, ids: np.ndarray) -> None:
        self.drives.setdefault(digest(ids.ravel()), ids.flatten())


@dataclass(eq=False)
class Sums(Stage):
    """Each unit adds up a row of `inputs`, none of which is itself in a `Sums`."""

    inputs: np.ndarray  # int32 [units, most terms]


@dataclass(eq=False)
class Projected(Stage):
    """The outputs of one copy of `projection` for each row of `inputs`."""

    inputs: np.ndarray  # int32 [copies, the projection's inputs]
    projection: Projection
    weights: Hashable  # tells one set of weights from another; None for pooling and the like


@dataclass(eq=False)
class Pool:
    """A pooling layer, which can become a population. It has several `outputs` if its input changes."""

    name: str
    shape: tuple[int, ...]
    outputs: list[np.ndarray]  # int32 [elements] each: units of a `Projected` stage


AnyStage = TypeVar("AnyStage", bound=Stage)


class Circuit:
    """Stages in the order made. Only drives point forward, and equal requests give the same units."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self.pools: list[Pool] = []  # in the order that signals reach them
        self._starts = np.zeros(0, np.int64)
        self._known: dict[Hashable, Stage] = {}

    @property
    def populations(self) -> list[Neurons]:
        """Inputs first, and otherwise in the order made."""
        found = [stage for stage in self.stages if isinstance(stage, Neurons)]
        return sorted(found, key=lambda each: (not each.is_input, each.after or each.start))

    def copy(self) -> "Circuit":
        """One with populations of its own, and no pools. Tables of units are shared."""
        other = Circuit()
        other.stages = [
            replace(each, drives=dict(each.drives)) if isinstance(each, Neurons) else each
            for each in self.stages
        ]
        other._starts, other._known = self._starts, {each.name: each for each in other.populations}
        return other

    def add_population(self, name: str, shape: tuple[int, ...], is_input: bool = False) -> Neurons:
        """A name that is taken gets a number: `lif`, `lif#2`."""
        free, count = name, 1
        while free in self._known:
            count += 1
            free = f"{name}#{count}"
        self._known[free] = population = self._add(Neurons(self._next, shape, free, is_input))
        return population

    def project(
        self, ids: np.ndarray, projection: Projection, shape: tuple[int, ...], weights: Hashable = None
    ) -> np.ndarray:
        """The units [copies, *shape] that `projection` makes of `ids` [copies, its inputs]."""
        live = np.asarray(ids.any(axis=1))
        outputs = np.zeros(len(ids), np.int32)
        if live.any():
            firsts, numbers = distinct_rows(ids[live])
            inputs = ids[live][firsts]
            key = (projection.key, weights, digest(inputs))
            if key not in self._known:
                stage = Projected(self._next, (len(inputs), *shape), inputs, projection, weights)
                self._known[key] = self._add(stage)
            outputs[live] = self._known[key].start + numbers * projection.outputs
        offsets = np.arange(projection.outputs, dtype=np.int32)
        return ((outputs[:, None] + offsets) * live[:, None]).reshape(len(ids), *shape)

    def add_up(self, table: np.ndarray) -> np.ndarray:
        """A unit for the sum of each row of `table`. Adding a term that is there already changes nothing."""
        ids = table.max(axis=1)
        if ((table == ids[:, None]) | (table == 0)).all():
            return ids
        terms = self.terms(table)
        ids, several = terms[:, 0].copy(), terms[:, 1] > 0
        firsts, numbers = distinct_rows(terms[several])
        inputs = terms[several][firsts]
        if (key := digest(inputs)) not in self._known:
            self._known[key] = self._add(Sums(self._next, (len(inputs),), inputs))
        ids[several] = self._known[key].start + numbers
        return ids

    def terms(self, table: np.ndarray) -> np.ndarray:
        """Each row of `table` with its sums opened: distinct units in falling order, and then zeros."""
        columns = [table]
        for stage, found in self.locate(table):
            if isinstance(stage, Sums):
                used = found.any(axis=0)
                opened = stage.inputs[np.where(found, table - stage.start, 0)[:, used]] * found[:, used, None]
                columns[0] = columns[0] * ~found
                columns.append(opened.reshape(len(table), -1))
        terms = np.sort(np.hstack(columns), axis=1)
        terms[:, 1:][terms[:, 1:] == terms[:, :-1]] = 0
        terms = np.sort(terms, axis=1)[:, ::-1]
        return terms[:, : max(1, int(terms.any(axis=0).sum()))]

    def locate(self, ids: np.ndarray) -> Iterator[tuple[Stage, np.ndarray]]:
        """Each stage that has units among `ids`, with the mask of where they are."""
        if not ids.size:
            return
        lowest, highest = self._starts.searchsorted([ids.min(), ids.max()], "right")
        if lowest == highest:
            yield from [(self.stages[lowest - 1], np.ones(ids.shape, np.bool_))] if lowest else []
            return
        numbers = self._starts.searchsorted(ids, "right")
        for number in np.flatnonzero(np.bincount(numbers.ravel())):
            if number:
                yield self.stages[number - 1], numbers == number

    def upstream(self, tables: Iterable[np.ndarray]) -> set[Stage]:
        """The stages that units in `tables` come from, back to the nearest populations and with them."""
        found: set[Stage] = set()
        waiting = list(tables)
        while waiting:
            for stage, _ in self.locate(waiting.pop()):
                if stage not in found and isinstance(stage, Sums | Projected):
                    waiting.append(stage.inputs)
                found.add(stage)
        return found

    def weighted(self, tables: Iterable[np.ndarray]) -> set[Projected]:
        """The stages upstream that have weights."""
        stages = self.upstream(tables)
        return {each for each in stages if isinstance(each, Projected) and each.weights is not None}

    @property
    def _next(self) -> int:
        return self.stages[-1].stop if self.stages else 1

    def _add(self, stage: AnyStage) -> AnyStage:
        require_room("The network, counting the values between its layers,", stage.stop - 1)
        self.stages.append(stage)
        self._starts = np.append(self._starts, stage.start)
        return stage
