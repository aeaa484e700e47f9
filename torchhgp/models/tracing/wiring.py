"""Replay a tape with unit ids in place of values, which builds the circuit."""

import math
from collections.abc import Callable, Hashable

import numpy as np

from torchhgp.errors import InputError
from torchhgp.models.circuit import Circuit, Neurons, Pool, Stage
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.activity import Owners
from torchhgp.models.tracing.axes import Evidence, Reading
from torchhgp.models.tracing.layout import Layout, find_layout, holds_neurons
from torchhgp.models.tracing.matching import Matcher
from torchhgp.models.tracing.pools import PoolFinder, pooled_globally
from torchhgp.models.tracing.readouts import add_readouts, layer_name
from torchhgp.models.tracing.tape import (
    Add,
    Call,
    Fire,
    Move,
    Output,
    Place,
    Project,
    Reduce,
    Step,
    Tape,
    Use,
    View,
    pools,
    replay,
)

Read = Callable[[View], np.ndarray]

DECLARE = "If this is part of a neuron, put that in a module and name its class in neuron_types."
THRESHOLDS = {"gt", "ge", "lt", "le", "heaviside", "sign"}


class Wiring:
    """One circuit, which each tape of a model adds to."""

    def __init__(self, readings: list[Reading], exact_sites: frozenset[Hashable] = frozenset()) -> None:
        self.circuit = Circuit()
        self.matcher = Matcher(self.circuit, exact_sites)
        self._pool_finder = PoolFinder(self.circuit, self.matcher)
        self.readouts: set[Neurons] = set()
        self.thresholds: dict[str, Place] = {}  # one for each class of module that was read through
        self._readings = readings
        self._has_time = any(each.steps for each in readings)
        self._inputs: list[Neurons] = []
        self._spiking: set[Stage] = set()
        self._guessed: set[Stage] = set()  # activations whose copies or calls were taken for time steps

    def add(self, tape: Tape, evidence: list[Evidence]) -> Owners:
        self._evidence = evidence
        self._called: dict[Call, Neurons] = {}
        self._first_calls: dict[Neurons, Call] = {}
        self._owners: dict[Step, np.ndarray] = {}
        self._pools: dict[Step, tuple[Pool, np.ndarray]] = {}
        self._outputs: list[tuple[np.ndarray, tuple[int, ...]]] = []
        replay(tape, dict(self._input(at, step) for at, step in enumerate(tape.inputs)), self._run)
        add_readouts(self.circuit, self.matcher, self._outputs, self.readouts)
        steps = (*tape.inputs, *tape.steps)
        return Owners(list(map(self._owners.get, steps)), list(map(self._pools.get, steps)))

    def _input(self, at: int, step: Step) -> tuple[View, np.ndarray]:
        assert step.result is not None
        layout = Layout(step.result.shape, sorted(self._readings[at].samples))
        if at == len(self._inputs):
            name = "input" if len(self._readings) == 1 else f"input_{at}"
            self._inputs.append(self.circuit.add_population(name, layout.shape, is_input=True))
        if layout.shape != self._inputs[at].shape:
            raise InputError(
                f"One batch has inputs of the shape {self._inputs[at].shape} and another {layout.shape}, "
                "batch and time aside. A graph has one size: give batches that agree."
            )
        self._owners[step] = layout.unfold(self._inputs[at].ids)
        return step.result, self._owners[step]

    def _run(self, step: Step, read: Read) -> np.ndarray | None:
        operands = [read(view) for view in step.operands]
        if isinstance(step, Fire):
            return self._fire(step, operands, read)
        if isinstance(step, Output):
            layout = self._layout(step, operands, None)
            self._outputs.append((self.circuit.add_up(layout.fold(operands[0])), layout.shape))
            return None
        assert step.result is not None
        if isinstance(step, Move):
            return step.function(*operands)
        if isinstance(step, Reduce):
            moved = collapsed(np.moveaxis(operands[0], step.axes, range(-len(step.axes), 0)))
            kept = moved.shape[: moved.ndim - len(step.axes)]
            rows = moved.reshape(math.prod(kept), -1)
            pooled = pooled_globally(self.circuit, rows) if pools(step) else None
            sums = self.circuit.add_up(rows) if pooled is None else pooled
            full = [size for axis, size in enumerate(operands[0].shape) if axis not in step.axes]
            ids = np.broadcast_to(sums.reshape(kept), full).reshape(step.result.shape)
            return ids if pooled is None else self._noted_as_pool(step, ids)
        if isinstance(step, Project):
            ids = self._project(step, operands[0], step.result.shape)
            is_pool = pools(step) and ids.max() > operands[0].max()
            return self._noted_as_pool(step, np.broadcast_to(ids, step.result.shape)) if is_pool else ids
        assert isinstance(step, Add)
        return self._add(step, operands)

    def _noted_as_pool(self, step: Step, ids: np.ndarray) -> np.ndarray:
        layout = self._layout(step, [ids], None)
        pool = self._pool_finder.find(step.place, layout.shape, layout.fold(ids))
        self._pools[step] = pool, layout.unfold(np.arange(math.prod(layout.shape)))
        return ids

    def _add(self, step: Add, operands: list[np.ndarray]) -> np.ndarray:
        terms = [
            each if mask is None else each * mask for each, mask in zip(operands, step.masks, strict=True)
        ]
        ids = terms[0] if terms else np.zeros((), np.int32)
        if len(terms) > 1:
            table = np.stack(np.broadcast_arrays(*map(collapsed, terms)), axis=-1)
            if step.nonlinear and ((table != table.max(-1, keepdims=True)) & (table > 0)).any():
                raise step.place.refusal(f"it combines two signals other than by adding them. {DECLARE}")
            ids = self.circuit.add_up(table.reshape(-1, len(terms))).reshape(table.shape[:-1])
        if step.nonlinear and step.use == Use.WEIGHTS and self.circuit.weighted([collapsed(ids)]):
            reason = (
                "it is a nonlinear function between two sets of weights, and no known neuron or activation."
            )
            raise step.place.refusal(f"{reason} {DECLARE}")
        if step.nonlinear and step.place.operation in THRESHOLDS and step.use >= Use.NEURON:
            neurons = {each for each in self.circuit.upstream([ids]) if isinstance(each, Neurons)}
            if neurons.difference(self._inputs) or self.circuit.weighted([ids]):  # or it is an encoder
                self.thresholds.setdefault(step.place.module_type, step.place)
        return ids

    def _project(self, step: Project, ids: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        leading = ids.ndim - step.rank
        ids = collapsed(ids, leading)
        if step.spikes is not None:
            self._owners[step] = ids.copy()
        rows = ids.reshape(-1, step.projection.inputs)
        if step.weights is None and (rows == rows[:, :1]).all():  # pooling over time, or of one element
            return rows[:, 0].reshape(*ids.shape[:leading], *[1] * step.rank)
        if self._guessed and step.weights is not None and self._guessed & self.circuit.upstream([rows]):
            channels = np.sort(rows[-1].reshape(step.projection.channels, -1), axis=0)
            if ((channels[1:] == channels[:-1]) & (channels[1:] > 0)).any():
                raise step.place.refusal(
                    "it reads copies of a layer that could be time steps or separate neurons. Sum over time "
                    "first, or give each copy its own activation module."
                )
        outputs = self.circuit.project(rows, step.projection, shape[leading:], step.weights)
        return outputs.reshape(*ids.shape[:leading], *shape[leading:])

    def _fire(self, step: Fire, operands: list[np.ndarray], read: Read) -> np.ndarray:
        call, circuit = step.call, self.circuit
        drive = np.broadcast_to(np.int32(0) if step.drive is None else read(step.drive), step.shape)
        operands = [np.broadcast_to(each, step.shape) for each in operands]
        if call.is_activation and self._are_spikes(collapsed(drive)):
            return drive
        layout = self._layout(step, operands if step.loops_only else [drive, *operands], call)
        fed = layout.fold(drive)
        inner = circuit.terms(np.hstack([layout.fold(each) for each in operands])) if operands else fed[:, :0]
        if call in self._called:
            self._require_one_layer(step, layout, inner)
        else:
            self._called[call] = self._match(step, layout, fed, inner, read)
        population = self._called[call]
        own = population.ids.reshape(-1, 1)
        if step.loops_only:
            fed = own * (circuit.terms(fed) == own).any(axis=1, keepdims=True)
        elif call.time_axis is not None:
            self._require_time(step, fed)
        population.drive(circuit.add_up(np.hstack([fed, inner * (inner != own)])))
        if not call.is_activation:
            self._spiking.add(population)
        is_repeated = call.is_activation and self._first_calls.setdefault(population, call) is not call
        if layout.guessed or (is_repeated and len(population.drives) == 1 and not self._has_time):
            self._guessed.add(population)
        self._owners[step] = layout.unfold(population.ids)
        return self._owners[step]

    def _are_spikes(self, ids: np.ndarray) -> bool:
        """Whether `ids` come from spiking neurons through no weights: an activation there adds no layer."""
        sources = {each for each in self.circuit.upstream([ids]) if isinstance(each, Neurons)}
        return bool(sources) and sources <= self._spiking and not self.circuit.weighted([ids])

    def _require_one_layer(self, step: Fire, layout: Layout, inner: np.ndarray) -> None:
        population = self._called[step.call]
        is_deep = step.loops_only and any(
            population in self.circuit.upstream([each.inputs]) for each in self.circuit.weighted([inner])
        )
        if is_deep or math.prod(layout.shape) != math.prod(population.shape):
            raise step.place.refusal(
                "this class holds more than one layer. Name in neuron_types a class that holds only one."
            )

    def _match(self, step: Fire, layout: Layout, fed: np.ndarray, inner: np.ndarray, read: Read) -> Neurons:
        call = step.call
        carried = {stage for view in call.carried for stage, _ in self.circuit.locate(collapsed(read(view)))}
        if call.hidden:  # its own earlier spikes say nothing of which layer it serves now
            for history in self.matcher.sites[call.site]:
                inner = inner * ((inner < history.population.start) | (inner >= history.population.stop))
        feed = inner if step.loops_only or step.inner else fed

        def name() -> str:
            return call.name or layer_name(self.circuit, feed) or step.place.operation

        return self.matcher.match(call, layout.shape, feed, carried, name)

    def _require_time(self, step: Fire, fed: np.ndarray) -> None:
        """Neurons that take different elements of an input at each step would be wired to all of them."""
        if fed.shape[1] > 1 and ((fed != fed.max(axis=1, keepdims=True)) & (fed > 0)).any():
            sources = self.circuit.upstream([fed])
            for population, reading in zip(self._inputs, self._readings, strict=True):
                if population in sources and reading.steps is None:
                    raise step.place.refusal(
                        f"these neurons take axis {step.call.time_axis} of {step.shape} for time, but the "
                        "layers before them treat it as neurons. Check that the input has a time axis."
                    )

    def _layout(self, step: Step, tables: list[np.ndarray], call: Call | None) -> Layout:
        sampled, wired = set(), set()
        for evidence, reading in zip(self._evidence, self._readings, strict=True):
            for axis, varying in enumerate(evidence.along[step]):
                sampled |= {axis} if varying & reading.samples else set()
                wired |= {axis} if varying - reading.samples else set()
        samples = {axis for axis in sampled - wired if not holds_neurons(self.circuit, tables, axis)}
        if call is not None and call.time_axis is not None:
            samples.add(call.time_axis)
        if call is not None and sampled - samples - {0}:
            raise step.place.refusal("batch or time is merged with neurons in one axis. Keep them in front.")
        leading = call.leading if call else None
        may_add_time = leading is None and not self._has_time
        return find_layout(self.circuit, tables, samples, 0 in sampled, leading, may_add_time)
