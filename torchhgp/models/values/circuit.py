"""The circuit with values. Its units stand for signals over time, which are zero before the first step.

Populations come first and in the order of their nodes, so the unit of node n is n + 1. Each other unit is a
weighted sum of earlier units, and id 0 is a signal that is always zero.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import UnsupportedModelError
from torchhgp.graph.bundles import Population
from torchhgp.models.circuit import Circuit, Stage
from torchhgp.models.projections import INPUT, OUTPUT, TAP, Axis
from torchhgp.models.values.neuron import Neuron


def refusal(layer: str, reason: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"No program gives the spikes of the layer {layer!r}: {reason}")


class Weights(NamedTuple):
    """The values of a `Projection`, whose inputs and outputs are numbered in the same way."""

    kernel: np.ndarray  # [output channels, input channels of a group, taps]
    groups: int = 1
    axes: tuple[Axis, ...] = ()
    shares: tuple[np.ndarray, ...] = ()  # a factor for each link of each axis, as in a mean; none for ones

    @property
    def inputs(self) -> int:
        return self.kernel.shape[1] * self.groups * math.prod(axis.inputs for axis in self.axes)

    @property
    def outputs(self) -> int:
        return len(self.kernel) * math.prod(axis.outputs for axis in self.axes)

    @property
    def width(self) -> int:
        """The most inputs of one output."""
        links = (int(np.bincount(axis.links[OUTPUT]).max(initial=1)) for axis in self.axes)
        return self.kernel.shape[1] * math.prod(links)

    def terms(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs of each of `outputs`, with −1 for none, and their weights. Both are [outputs, width]."""
        channels, positions = np.divmod(outputs, self.outputs // len(self.kernel))
        sources, taps, shares = self._windows(positions)
        group_width = self.kernel.shape[1]
        plane = math.prod(axis.inputs for axis in self.axes)
        own_channels = np.arange(group_width)[:, None]
        groups = channels // (len(self.kernel) // self.groups)
        inputs = (sources + (groups * group_width * plane)[:, None])[:, None] + own_channels * plane
        inputs = np.where(sources[:, None] < 0, -1, inputs)
        weights = self.kernel[channels[:, None, None], own_channels, taps[:, None]] * shares[:, None]
        return inputs.reshape(len(outputs), -1), weights.reshape(len(outputs), -1)

    def _windows(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each output position its input positions, which are negative for none, taps and shares."""
        count = len(positions)
        sources = np.zeros((count, 1), np.int64)
        taps = np.zeros((count, 1), np.int64)
        shares = np.ones((count, 1))
        coordinates = np.unravel_index(positions, [axis.outputs for axis in self.axes] or [1])
        for at, axis in enumerate(self.axes):
            # Every link so far combines with every link of this axis, in row-major numbering.
            links = _links_by_output(axis)[coordinates[at]][:, None]
            combined = sources[:, :, None] * axis.inputs + np.append(axis.links[INPUT], 0)[links]
            sources = np.where(links < 0, -1, combined).reshape(count, -1)
            taps = (taps[:, :, None] * axis.taps + np.append(axis.links[TAP], 0)[links]).reshape(count, -1)
            own_shares = self.shares[at] if self.shares else np.ones(axis.links.shape[1])
            shares = (shares[:, :, None] * np.append(own_shares, 0)[links]).reshape(count, -1)
        return sources, taps, shares


def _links_by_output(axis: Axis) -> np.ndarray:
    """The numbers of each output's links, as [outputs, the most links], padded with −1."""
    order = axis.links[OUTPUT].argsort(kind="stable")
    outputs = axis.links[OUTPUT][order]
    ranks = np.arange(len(order)) - outputs.searchsorted(outputs)
    table = np.full((axis.outputs, ranks.max(initial=0) + 1), -1)
    table[outputs, ranks] = order
    return table


@dataclass(eq=False)
class WeightedSums(Stage):
    """Units that each add up a row of `inputs` and a constant, and give that some steps later."""

    inputs: np.ndarray  # int32 [units, terms]
    # These three broadcast to [units, terms], [units] and [units].
    factors: np.ndarray
    constants: np.ndarray
    delays: np.ndarray

    @property
    def width(self) -> int:
        return self.inputs.shape[1]

    def terms(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ids that each of the stage's `units` adds up, and their factors. Both are [units, width]."""
        return self.inputs[units], np.broadcast_to(self.factors, self.inputs.shape)[units]


@dataclass(eq=False)
class WeightedLayer(Stage):
    """The outputs of one copy of `weights` for each row of `inputs`."""

    inputs: np.ndarray  # int32 [copies, the inputs of the weights]
    weights: Weights

    @property
    def width(self) -> int:
        return self.weights.width

    def terms(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ids that each of the stage's `units` adds up, and their weights. Both are [units, width]."""
        copies, outputs = np.divmod(units, self.weights.outputs)
        positions, weights = self.weights.terms(outputs)
        ids = self.inputs.take(positions + (copies * self.inputs.shape[1])[:, None])
        return ids * (positions >= 0), weights


class DelayRange(NamedTuple):
    least: int
    most: int

    def later(self, least: int, most: int) -> "DelayRange":
        return DelayRange(self.least + least, self.most + most)


@dataclass
class Upstream:
    """What lies behind some units, back to the nearest populations. It is worked out by whole stages."""

    delays: dict[str, DelayRange] = field(default_factory=dict)  # by population
    paths: int = 0  # the most that lead to one unit
    constant_paths: int = 0  # the most of those that may lead from a constant


@dataclass
class ValuedPopulation:
    """What the neurons of a population compute."""

    drive: np.ndarray  # int32 [neurons]: the unit that feeds each
    neuron: Neuron = field(default_factory=Neuron)
    # The constant input [neurons, steps], whose last column holds from then on. A reader sets it only if it
    # is not that of the drive.
    bias: np.ndarray | None = None
    late_sources: set[str] = field(default_factory=set)  # populations whose signals take one step more


class ValuedCircuit(Circuit):
    """The stages of a network with values. `valued` has an entry for each population but the inputs."""

    def __init__(self, populations: Mapping[str, Population], inputs: Iterable[str], keeps_zeros: bool):
        super().__init__()
        self.nodes = dict(populations)
        self.input_names = list(inputs)
        self.keeps_zeros = keeps_zeros
        self.valued: dict[str, ValuedPopulation] = {}
        self.dt: float | None = None  # the seconds of a step, where they are known
        self._upstream: dict[Stage, Upstream] = {}
        self._behind_constants: set[Stage] = set()
        for name, population in populations.items():
            stage = self.add_population(name, population.shape, name in self.input_names)
            self._upstream[stage] = Upstream({name: DelayRange(0, 0)}, paths=1)

    @property
    def num_nodes(self) -> int:
        return sum(len(each.nodes) for each in self.nodes.values())

    def units_of(self, name: str) -> np.ndarray:
        """The flat ids of a population's outputs."""
        return np.arange(self.nodes[name].start, self.nodes[name].stop, dtype=np.int32) + 1

    def weighted_sums(
        self, inputs: np.ndarray, factors: Any = 1.0, constants: Any = 0.0, delays: Any = 0
    ) -> np.ndarray:
        """A unit for each row of `inputs`, as `WeightedSums` describes. A plain copy needs no new units."""
        factors, constants, delays = map(_one_if_all_equal, (factors, constants, delays))
        is_plain = (factors == 1).all() and not constants.any() and not delays.any()
        if is_plain and inputs.shape[1] == 1:
            return inputs[:, 0]
        stage = WeightedSums(self._next_id, (len(inputs),), inputs, factors, constants, delays)
        behind = self._note_upstream(self._add(stage))
        behind.constant_paths = max(behind.constant_paths, int(constants.any()))
        for name, before in behind.delays.items():
            behind.delays[name] = before.later(int(delays.min()), int(delays.max()))
        return stage.ids

    def weighted_layer(self, inputs: np.ndarray, weights: Weights) -> np.ndarray:
        """The units [copies, outputs] that `weights` make of `inputs` [copies, their inputs]."""
        stage = WeightedLayer(self._next_id, (len(inputs), weights.outputs), inputs, weights)
        self._note_upstream(self._add(stage))
        return stage.ids

    def behind(self, ids: np.ndarray) -> Upstream:
        """What lies behind any of the units `ids`."""
        found = Upstream()
        for stage, _ in self.locate(ids):
            own = self._upstream[stage]
            found.paths = max(found.paths, own.paths)
            found.constant_paths = max(found.constant_paths, own.constant_paths)
            for name, delays in own.delays.items():
                known = found.delays.get(name, delays)
                found.delays[name] = DelayRange(min(delays.least, known.least), max(delays.most, known.most))
        return found

    def has_constant(self, stage: Stage) -> bool:
        """Whether the stage adds a constant, or one lies behind it."""
        return self._upstream[stage].constant_paths > 0

    def has_constant_before(self, stage: Stage) -> bool:
        return stage in self._behind_constants

    def delays_into(self, name: str) -> dict[str, DelayRange]:
        """The populations that feed the population `name`, each with the delays of its synapses."""
        valued = self.valued[name]
        delays = self.behind(valued.drive).delays
        for source in valued.late_sources:
            delays[source] = delays[source].later(1, 1)
        return delays

    def _note_upstream(self, stage: WeightedSums | WeightedLayer) -> Upstream:
        behind = self.behind(stage.inputs)
        if behind.constant_paths:
            self._behind_constants.add(stage)
        behind.paths = max(behind.paths, 1) * max(stage.width, 1)
        behind.constant_paths *= stage.width
        self._upstream[stage] = behind
        return behind


def _one_if_all_equal(values: Any) -> np.ndarray:
    array = np.asarray(values)
    is_uniform = array.size > 0 and (array == array.flat[0]).all()
    return np.asarray(array.flat[0]) if is_uniform else array
