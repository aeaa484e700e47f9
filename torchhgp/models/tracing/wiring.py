"""Replay a tape with unit ids in place of values, which builds the circuit."""

import math
from collections.abc import Hashable

import numpy as np

from torchhgp.errors import InputError
from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.projections import Projection
from torchhgp.models.tables import collapsed, digest
from torchhgp.models.tracing.axes import Reading
from torchhgp.models.tracing.counting import Count, samples_along, with_blanks
from torchhgp.models.tracing.evidence import Evidence
from torchhgp.models.tracing.firing import Firing, Read
from torchhgp.models.tracing.layout import Layout, find_layout, holds_neurons, repeats
from torchhgp.models.tracing.pools import PoolFinder, is_window, pool_rows
from torchhgp.models.tracing.products import Meetings, gated
from torchhgp.models.tracing.readouts import add_readouts
from torchhgp.models.tracing.sequences import joined_over_time, sliding_axes, without_time
from torchhgp.models.tracing.tape import (
    Add,
    Call,
    Contract,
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
    Weights,
    pools,
    replay,
)


class Wiring:
    """One circuit, which each tape of a model adds to."""

    def __init__(self, readings: list[Reading], exact_sites: frozenset[Hashable] = frozenset()) -> None:
        self.circuit = Circuit()
        self.readouts: set[Neurons] = set()
        self.products: list[Place] = []
        self._readings = readings
        self._has_time = any(each.steps for each in readings)
        self._firing = Firing(self.circuit, exact_sites, self._has_time)
        self.matcher = self._firing.matcher
        self._pool_finder, self._meetings = PoolFinder(self.circuit, self.matcher), Meetings(self.circuit)
        self._inputs: list[Neurons] = []
        self._filters: set[Weights] = set()  # weights over time alone, which are meant to make no synapse
        self._pools: dict[Hashable, tuple[Pool, np.ndarray]] = {}  # with the number of each element
        self._timeless: dict[Hashable, Projection] = {}

    def add(self, tape: Tape, evidence: list[Evidence]) -> list[Count]:
        """Where the tape holds whose spikes."""
        self._evidence = evidence
        self._numbers = {step: at for at, step in enumerate((*tape.inputs, *tape.steps))}
        self._counts: list[Count] = []
        self._outputs: list[tuple[np.ndarray, tuple[int, ...]]] = []
        self._firing.start_tape()
        replay(tape, dict(self._input(at, step) for at, step in enumerate(tape.inputs)), self._run)
        add_readouts(self.circuit, self.matcher, self._outputs, self.readouts)
        self.products = self._meetings.products(self._firing.resetting)
        counts = list(with_blanks(self._counts, tape))
        del self._numbers, self._evidence, self._counts
        return counts

    def weights_in_use(self) -> set[Weights]:
        stages = self.circuit.weighted(
            ids for each in self.circuit.populations for ids in each.drives.values()
        )
        found = {each.weights for each in stages if each.projection.mask.any()}
        return {each for each in found if isinstance(each, Weights)} | self._filters

    def _input(self, at: int, step: Step) -> tuple[View, np.ndarray]:
        assert step.result is not None
        reading, shape = self._readings[at], step.result.shape
        layout = Layout(shape, sorted(reading.samples))
        if at == len(self._inputs):
            name = "input" if len(self._readings) == 1 else f"input_{at}"
            self._inputs.append(self.circuit.add_population(name, layout.shape, is_input=True))
            self._firing.timeless |= set() if reading.steps else {self._inputs[at]}
        if layout.shape != self._inputs[at].shape:
            raise InputError(
                f"One batch has inputs of the shape {self._inputs[at].shape} and another {layout.shape}, "
                "batch and time aside. A graph has one size: give batches that agree."
            )
        ids = layout.unfold(self._inputs[at].ids)
        batch = [size if axis in reading.samples - reading.time else 1 for axis, size in enumerate(shape)]
        samples = np.arange(math.prod(batch)).reshape(batch)
        self._counts.append(Count(at, self._inputs[at], ids - self._inputs[at].start, samples))
        return step.result, ids

    def _run(self, step: Step, read: Read) -> np.ndarray | None:
        operands = [read(view) for view in step.operands]
        if isinstance(step, Add):
            return self._add(step, operands)
        if isinstance(step, Fire):
            return self._fire(step, operands, read)
        if isinstance(step, Output):
            layout = self._layout(step, operands, None)
            self._outputs.append((self.circuit.add_up(layout.fold(operands[0])), layout.shape))
            return None
        if isinstance(step, Move):
            return step.function(*operands)
        if isinstance(step, Contract):
            return self._meetings.contract(step, *operands)
        if isinstance(step, Reduce):
            return self._reduce(step, operands[0])
        assert isinstance(step, Project) and step.result is not None
        ids = self._project(step, operands[0], step.result.shape)
        if pools(step) and ids.max() > operands[0].max():
            self._note_pool(step, ids)
        return ids

    def _add(self, step: Add, operands: list[np.ndarray]) -> np.ndarray:
        terms = [
            each if mask is None else each * mask for each, mask in zip(operands, step.masks, strict=True)
        ]
        terms = gated(terms, step.zeros) if step.zeros else terms
        ids, is_product = terms[0] if terms else np.zeros((), np.int32), False
        if len(terms) > 1:
            terms = list(map(collapsed, terms))
            table = np.stack(np.broadcast_arrays(*terms), axis=-1)
            if step.nonlinear and ((table != table.max(-1, keepdims=True)) & (table > 0)).any():
                is_product = step.zeros is not None
                if step.use >= Use.NEURON or (
                    is_product and all(self.circuit.weighted([each]) for each in terms)
                ):
                    self._meetings.note(step, terms)
                elif (
                    step.place.operation == "div"
                ):  # a readout that is normalised, as by a softmax written out
                    return terms[0]
            ids = self.circuit.add_up(table.reshape(-1, len(terms))).reshape(table.shape[:-1])
        if (
            step.nonlinear
            and not is_product
            and step.use == Use.WEIGHTS
            and self.circuit.weighted([collapsed(ids)])
        ):
            raise step.place.refusal(
                "it is a nonlinear function between two sets of weights, and no known neuron or activation. "
                "If this is part of a neuron, put that in a module and name its class in neuron_types."
            )
        return ids

    def _reduce(self, step: Reduce, ids: np.ndarray) -> np.ndarray:
        assert step.result is not None
        moved = collapsed(np.moveaxis(ids, step.axes, range(-len(step.axes), 0)))
        kept = moved.shape[: moved.ndim - len(step.axes)]
        rows = moved.reshape(math.prod(kept), -1)
        is_pool = pools(step) and is_window(self.circuit, rows)
        sums = pool_rows(self.circuit, rows) if is_pool else self.circuit.add_up(rows)
        full = [size for axis, size in enumerate(ids.shape) if axis not in step.axes]
        ids = np.broadcast_to(sums.reshape(kept), full).reshape(step.result.shape)
        if is_pool:
            self._note_pool(step, ids)
        return ids

    def _note_pool(self, step: Step, ids: np.ndarray) -> None:
        assert step.result is not None
        if (key := (step.place, step.result.shape, digest(ids))) not in self._pools:
            ids = np.broadcast_to(ids, step.result.shape)
            layout = self._layout(step, [ids], None)
            pool = self._pool_finder.find(step.place, layout.shape, layout.fold(ids))
            self._pools[key] = pool, layout.unfold(np.arange(math.prod(layout.shape)))
        self._count(step, *self._pools[key])

    def _project(self, step: Project, ids: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        leading, projection = ids.ndim - step.rank, step.projection
        ids, core = collapsed(ids, leading), shape[leading:]
        for stage, found in self.circuit.locate(ids) if step.spikes is not None else []:
            if isinstance(stage, Neurons) and stage.is_input:
                self._count(step, stage, np.where(found, ids - stage.start, -1))
        kept = ids.shape[:leading]
        if time := self._time_axes(step, ids):
            if (key := (projection.key, time)) not in self._timeless:
                self._timeless[key] = without_time(projection, time)
            ids, projection = joined_over_time(self.circuit, ids, time), self._timeless[key]
            core = tuple(size for axis, size in enumerate(core, -step.rank) if axis not in time)
            if projection.inputs == projection.outputs == 1 and projection.mask.all():
                self._filters |= {step.weights} if step.weights else set()
                return np.expand_dims(ids, time)
        elif step.needs_time:
            raise step.place.refusal(
                "it can be followed only along time. If that is time, pass sequence_axis."
            )
        rows = ids.reshape(-1, projection.inputs)
        if step.weights is None and (rows == rows[:, :1]).all():  # pooling over time, or of one element
            return rows[:, 0].reshape(*kept, *[1] * step.rank)
        guessed = self._firing.guessed
        if guessed and step.weights is not None and guessed & self.circuit.upstream([rows]):
            channels = np.sort(rows[-1].reshape(projection.channels, -1), axis=0)
            if ((channels[1:] == channels[:-1]) & (channels[1:] > 0)).any():
                raise step.place.refusal(
                    "it reads copies of a layer that could be time steps or separate neurons. Sum over time "
                    "first, or give each copy its own activation module."
                )
        return np.expand_dims(
            self.circuit.project(rows, projection, core, step.weights).reshape(*kept, *core), time
        )

    def _time_axes(self, step: Project, ids: np.ndarray) -> tuple[int, ...]:
        """Counted from the end. Within a neuron class, copies of a static input are steps too."""
        found = []
        for axis in sliding_axes(step):
            pairs = zip(self._evidence, self._readings, strict=True)
            shown = [
                varying <= reading.time
                for each, reading in pairs
                if (varying := each.operands[step][axis].varying)
            ]
            is_repeated = step.within is not None and not self._has_time and ids.shape[axis] > 1
            if all(shown) if shown else is_repeated and repeats(ids, axis):
                found.append(axis)
        return tuple(found)

    def _fire(self, step: Fire, operands: list[np.ndarray], read: Read) -> np.ndarray:
        drive = np.broadcast_to(np.int32(0) if step.drive is None else read(step.drive), step.shape)
        operands = [np.broadcast_to(each, step.shape) for each in operands]
        if step.call.is_activation and self._firing.are_spikes(collapsed(drive)):
            return drive
        layout = self._layout(step, operands if step.loops_only else [drive, *operands], step.call)
        if self._firing.is_statistic(step, layout, operands):
            return layout.unfold(self.circuit.add_up(np.hstack([layout.fold(each) for each in operands])))
        population = self._firing.fire(step, layout, drive, operands, read)
        ids = layout.unfold(population.ids)
        if step.spikes is not None:
            self._count(step, population, ids - population.start)
        return ids

    def _count(self, step: Step, layer: Neurons | Pool, numbers: np.ndarray) -> None:
        is_operand = isinstance(step, Project) and isinstance(layer, Neurons)
        samples = np.zeros([1] * numbers.ndim, np.int64)
        for evidence, reading in zip(self._evidence, self._readings, strict=True):
            lines = (evidence.operands if is_operand else evidence.results)[step]
            samples = np.maximum(samples, samples_along(lines, evidence.shape, reading))
        self._counts.append(Count(self._numbers[step], layer, numbers, samples))

    def _layout(self, step: Step, tables: list[np.ndarray], call: Call | None) -> Layout:
        batched, timed, wired = set[int](), set[int](), set[int]()
        for evidence, reading in zip(self._evidence, self._readings, strict=True):
            for axis, line in enumerate(evidence.results[step]):
                batched |= {axis} if line.varying & reading.samples - reading.time else set()
                timed |= {axis} if line.varying & reading.time else set()
                wired |= {axis} if line.varying - reading.samples else set()
        sampled = batched | timed
        samples = {axis for axis in sampled - wired if not holds_neurons(self.circuit, tables, axis)}
        if call is not None and call.time_axis is not None:
            samples.add(call.time_axis)
        is_inner = isinstance(step, Fire) and step.inner
        if (
            samples & timed or is_inner or (call and call.stateful)
        ):  # time varies along neurons by their delays
            sampled -= timed - batched - {0}
        merged = sampled - samples if call else (sampled - samples) & {0}
        if len(merged) > 1 or merged - batched - {0}:
            raise step.place.refusal("batch or time is merged with neurons in one axis. Keep them in front.")
        leading = call.leading if call else None
        may_add_time = leading is None and not self._has_time
        return find_layout(self.circuit, tables, samples, min(merged, default=None), leading, may_add_time)
