"""Replay a tape with unit ids in place of values, which builds the circuit."""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.models.circuit import Circuit, Neurons, Pool
from torchhgp.models.delay_sets import NO_DELAY, DelaySet
from torchhgp.models.projections import Projection
from torchhgp.models.tables import collapsed, digest
from torchhgp.models.tracing.build.delays import (
    delays_along_time,
    summed_over_time,
    time_axes_of,
    without_time,
)
from torchhgp.models.tracing.build.growth import GROWS, FirstCall, UnrolledLayer, unrolled_layers
from torchhgp.models.tracing.build.layout import InputAxes, NeuronLayout, find_layout, repeats, spans_time
from torchhgp.models.tracing.build.matching import CallMatcher, MatchingRules
from torchhgp.models.tracing.build.padding import PaddingReads
from torchhgp.models.tracing.build.pools import PoolFinder, is_global_pooling, pool_rows
from torchhgp.models.tracing.build.populations import PopulationBuilder
from torchhgp.models.tracing.build.products import SignalProducts, without_zero_products
from torchhgp.models.tracing.build.spike_tensors import SpikeTensor, sample_numbers, silent_steps
from torchhgp.models.tracing.infer.axes import AxisRoles
from torchhgp.models.tracing.infer.evidence import AxisEvidence
from torchhgp.models.tracing.record.tape import (
    Elementwise,
    Fire,
    Input,
    Location,
    MatrixProduct,
    Operation,
    Project,
    ReadView,
    Rearrange,
    Reduce,
    Tape,
    Use,
    WeightsId,
    is_pooling_before_weights,
    replay,
)


def build_circuit(
    tape: Tape, evidence: list[AxisEvidence], roles: list[AxisRoles]
) -> tuple["CircuitBuilder", list[SpikeTensor]]:
    """A builder with the circuit of the first batch, and where that batch's tape holds spikes.

    Whether a site's calls were matched rightly shows only at the end of the tape, and if not, the circuit is
    built again. A site whose layers were taken for steps is then matched exactly, and one whose steps were
    taken for layers is matched loosely.
    """
    rules = MatchingRules()
    while True:
        builder = CircuitBuilder(roles, rules)
        spike_tensors = builder.add(tape, evidence)
        whole_sequences = {each for each, call in builder.first_calls.items() if call.spans_time}
        misjudged = builder.matcher.misjudged_sites(builder.steps, whole_sequences)
        if not misjudged <= rules.exact:
            rules = rules._replace(exact=rules.exact | misjudged)
            continue
        unrolled = {each.site for each in builder.unrolled_layers()}
        if unrolled <= rules.loose:
            break
        rules = MatchingRules(loose=rules.loose | unrolled)
    _refuse_growth(builder, rules)
    if all(each.is_input for each in builder.circuit.populations):
        raise UnsupportedModelError(
            "The model's inputs reach no neuron, activation or weights. If it has neurons of its own class, "
            "name that in neuron_types."
        )
    return builder, spike_tensors


def _refuse_growth(builder: "CircuitBuilder", rules: MatchingRules) -> None:
    """Raises if a layer's steps are still separate populations, or if loose matching joined two layers."""
    wrong = [each.populations[0] for each in builder.unrolled_layers() if each.is_certain]
    for site, histories in builder.matcher.histories.items():
        if site in rules.loose and builder.steps:
            wrong += [each.population for each in histories if len(each.paths) > builder.steps]
    if wrong:
        raise builder.first_calls[wrong[0]].location.refusal(GROWS)


class CircuitBuilder:
    """Holds the circuit of one model. The tape of each batch that takes a new path is added to it."""

    def __init__(self, roles: list[AxisRoles], rules: MatchingRules) -> None:
        self.circuit = Circuit()
        self.matcher = CallMatcher(self.circuit, rules)
        self.product_locations: list[Location] = []  # where signals are multiplied
        self.time_filters: set[WeightsId] = set()  # weights over time alone, which rightly make no synapse
        self.first_calls: dict[Neurons, FirstCall] = {}
        # Where a maximum lies between two layers of weights, and whether it is a pooling layer.
        self.folded_maxima: dict[Location, bool] = {}
        self.padding_reads = PaddingReads()
        self.readout_tensors: list[SpikeTensor] = []  # the model's outputs that hold a readout's values
        self.steps = next((each.steps for each in roles if each.steps), None)
        self._roles = roles
        self._has_time = self.steps is not None
        self.populations = PopulationBuilder(self.circuit, self.matcher, self._has_time)
        self._pool_finder = PoolFinder(self.circuit, self.matcher)
        self._products = SignalProducts(self.circuit)
        self._inputs: list[Neurons] = []
        # Two caches of work that every step would repeat. A pool is kept with each element's number in it.
        self._pools: dict[Hashable, tuple[Pool, np.ndarray]] = {}
        self._timeless_projections: dict[Hashable, tuple[Projection, DelaySet]] = {}

    def add(self, tape: Tape, evidence: list[AxisEvidence]) -> list[SpikeTensor]:
        """Add the populations and synapses of `tape`, and return where it holds each layer's spikes."""
        self._input_axes = [InputAxes(*each) for each in zip(evidence, self._roles, strict=True)]
        self._entry_numbers = {op: at for at, op in enumerate(tape.entries())}
        self._spike_tensors: list[SpikeTensor] = []
        self._outputs: list[np.ndarray] = []  # the units of each, without batch and time
        self._output_layouts: list[tuple[Operation, NeuronLayout]] = []
        self.populations.start_tape()

        inputs = {op.result: self._input(at, op) for at, op in enumerate(tape.inputs)}
        replay(tape, inputs, self.padding_reads.watching(tape, self._run))
        self.populations.add_readouts(self._outputs)
        self.readout_tensors = list(self._readout_tensors())
        self.product_locations = self._products.checked_locations(self.populations.with_outer_membrane)
        spike_tensors = [*silent_steps(self._spike_tensors, tape), *self._spike_tensors]
        # These would keep the tape in memory.
        del self._input_axes, self._entry_numbers, self._spike_tensors, self._output_layouts
        return spike_tensors

    def unrolled_layers(self) -> list[UnrolledLayer]:
        return list(unrolled_layers(self.circuit, self.matcher, self.first_calls, self.steps))

    def _input(self, at: int, op: Input) -> np.ndarray:
        """The unit ids of input number `at`. The first batch adds its population."""
        roles, shape = self._roles[at], op.result.shape
        layout = NeuronLayout(shape, sorted(roles.samples))
        if at == len(self._inputs):
            name = "input" if len(self._roles) == 1 else f"input_{at}"
            self._inputs.append(self.circuit.add_population(name, layout.shape, is_input=True))
            if roles.steps is None:
                self.populations.static_inputs.add(self._inputs[at])
        population = self._inputs[at]
        if layout.shape != population.shape:
            raise InputError(
                f"One batch has inputs of the shape {population.shape} and another {layout.shape}, "
                "batch and time aside. A graph has one size: give batches that agree."
            )
        ids = layout.spread(population.ids)
        batch_shape = [size if axis in roles.batch else 1 for axis, size in enumerate(shape)]
        samples = np.arange(math.prod(batch_shape)).reshape(batch_shape)
        self._spike_tensors.append(SpikeTensor(at, population, ids - population.start, samples))
        return ids

    def _run(self, op: Operation, read: ReadView) -> np.ndarray | None:
        """The unit ids of the result of `op`, in a shape that broadcasts to it."""
        operands = [read(view) for view in op.operands]
        if isinstance(op, Elementwise):
            return self._elementwise(op, operands)
        if isinstance(op, Fire):
            return self._fire(op, operands, read)
        if isinstance(op, Rearrange):
            return op.function(*operands)
        if isinstance(op, MatrixProduct):
            return self._products.matrix_product(op, *operands)
        if isinstance(op, Reduce):
            return self._reduce(op, operands[0])
        if isinstance(op, Project):
            ids = self._project(op, operands[0])
            if is_pooling_before_weights(op) and ids.max() > operands[0].max():  # It made new units.
                self._note_pool(op, ids)
                self._note_maximum(op, operands[0], is_pool=True)
            return ids
        layout = self._layout(op, operands)  # Only an `Output` is left.
        self._outputs.append(self.circuit.add_up(layout.by_neuron(operands[0])).reshape(layout.shape))
        self._output_layouts.append((op, layout))
        return None

    def _elementwise(self, op: Elementwise, operands: list[np.ndarray]) -> np.ndarray:
        terms = [ids if mask is None else ids * mask for ids, mask in zip(operands, op.masks, strict=True)]
        if op.zeros:
            terms = without_zero_products(terms, op.zeros)
        if not terms:
            return np.zeros((), np.int32)
        ids = terms[0]
        multiplies_signals = False
        if len(terms) > 1:
            terms = list(map(collapsed, terms))
            table = np.stack(np.broadcast_arrays(*terms), axis=-1)
            if op.is_nonlinear and not repeats(table, -1):  # Different units meet in it.
                multiplies_signals = op.is_product
                if op.use >= Use.NEURON or (op.is_product and self._all_follow_weights(terms)):
                    self._products.note(op, terms)
                elif op.location.operator == "div":
                    return terms[0]  # Guess: it normalises a readout, as a softmax that is written out does.
            ids = self.circuit.add_up(table.reshape(-1, len(terms))).reshape(table.shape[:-1])
        is_unknown_function = op.is_nonlinear and not multiplies_signals
        if is_unknown_function and op.use == Use.WEIGHTS and self.circuit.weighted([collapsed(ids)]):
            raise op.location.refusal(
                "it is a nonlinear function between two sets of weights, and no known neuron or activation. "
                "If this is part of a neuron, put that in a module and name its class in neuron_types."
            )
        return ids

    def _all_follow_weights(self, terms: list[np.ndarray]) -> bool:
        return all(self.circuit.weighted([ids]) for ids in terms)

    def _reduce(self, op: Reduce, ids: np.ndarray) -> np.ndarray:
        moved = collapsed(np.moveaxis(ids, op.axes, range(-len(op.axes), 0)))
        kept_shape = moved.shape[: moved.ndim - len(op.axes)]
        rows = moved.reshape(math.prod(kept_shape), -1)
        is_pool = is_pooling_before_weights(op) and is_global_pooling(self.circuit, rows)
        sums = pool_rows(self.circuit, rows) if is_pool else self.circuit.add_up(rows)
        full_shape = [size for axis, size in enumerate(ids.shape) if axis not in op.axes]
        result = np.broadcast_to(sums.reshape(kept_shape), full_shape).reshape(op.result.shape)
        if is_pool:
            self._note_pool(op, result)
        self._note_maximum(op, ids, is_pool)
        return result

    def _project(self, op: Project, ids: np.ndarray) -> np.ndarray:
        """The units that a layer makes of `ids`. The axes along which it runs over time are left out."""
        leading = ids.ndim - op.rank
        ids = collapsed(ids, leading)
        copies_shape = ids.shape[:leading]
        output_shape = op.result.shape[leading:]
        if op.spikes is not None:
            self._note_encoded_inputs(op, ids)

        projection = op.projection
        time_axes = time_axes_of(op, ids, self._input_axes, self._has_time)
        delays = NO_DELAY
        if time_axes:
            key = (projection.key, time_axes, op.weights is None, op.within is None)
            if key not in self._timeless_projections:
                self._timeless_projections[key] = (
                    without_time(projection, time_axes),
                    delays_along_time(op, time_axes),
                )
            projection, delays = self._timeless_projections[key]
            ids = summed_over_time(self.circuit, ids, time_axes)
            output_shape = tuple(
                size for axis, size in enumerate(output_shape, -op.rank) if axis not in time_axes
            )
            if projection.inputs == projection.outputs == 1 and projection.mask.all():
                if op.weights is not None:
                    self.time_filters.add(op.weights)
                return np.expand_dims(ids, time_axes)
        elif op.needs_time:
            raise op.location.refusal(
                "it can be followed only along time. If that is time, pass sequence_axis."
            )

        rows = ids.reshape(-1, projection.inputs)
        if op.weights is not None:
            self._refuse_guessed_steps_as_channels(op, rows, projection)
        elif (rows == rows[:, :1]).all():  # It pools one unit, or its copies over time.
            return rows[:, 0].reshape(*copies_shape, *[1] * op.rank)
        outputs = self.circuit.project(rows, projection, output_shape, op.weights, delays)
        return np.expand_dims(outputs.reshape(*copies_shape, *output_shape), time_axes)

    def _refuse_guessed_steps_as_channels(
        self, op: Project, rows: np.ndarray, projection: Projection
    ) -> None:
        """Raises if weights read as separate channels the copies of a layer that were taken for its steps."""
        guessed = self.populations.with_guessed_steps
        if guessed and guessed & self.circuit.upstream([rows]):
            channels = np.sort(rows[-1].reshape(projection.input_channels, -1), axis=0)
            if ((channels[1:] == channels[:-1]) & (channels[1:] > 0)).any():
                raise op.location.refusal(
                    "it reads copies of a layer that could be time steps or separate neurons. Sum over time "
                    "first, or give each copy its own activation module."
                )

    def _fire(self, op: Fire, operands: list[np.ndarray], read: ReadView) -> np.ndarray:
        drive = np.broadcast_to(np.int32(0) if op.drive is None else read(op.drive), op.shape)
        operands = [np.broadcast_to(each, op.shape) for each in operands]
        if op.call.is_activation and self.populations.are_spikes(collapsed(drive)):
            return drive  # Guess: an activation of spikes, with no weights between, adds no neurons.
        layout = self._layout(op, operands if op.is_class_spikes else [drive, *operands])
        if self.populations.is_layer_statistic(op, layout, operands):
            sources = np.hstack([layout.by_neuron(each) for each in operands])
            return layout.spread(self.circuit.add_up(sources))
        population = self.populations.fire(op, layout, drive, operands, read)
        # Only the spikes that a declared class returns show whether it took several steps.
        if population not in self.first_calls or (op.is_class_spikes and spans_time(op, self._input_axes)):
            self.first_calls[population] = FirstCall.of(op, self._input_axes)
        ids = layout.spread(population.ids)
        if op.spikes is not None:
            self._note_spikes(op, population, ids - population.start)
        return ids

    def _layout(self, op: Operation, tables: list[np.ndarray]) -> NeuronLayout:
        return find_layout(self.circuit, op, tables, self._input_axes, self._has_time)

    def _note_pool(self, op: Project | Reduce, ids: np.ndarray) -> None:
        """Note that `ids` are the outputs of a pooling layer, and that `op` holds its spikes."""
        key = (op.location, op.result.shape, digest(ids))
        if key not in self._pools:
            ids = np.broadcast_to(ids, op.result.shape)
            layout = self._layout(op, [ids])
            pool = self._pool_finder.find(op.location, layout.shape, layout.by_neuron(ids))
            self._pools[key] = pool, layout.spread(np.arange(math.prod(layout.shape)))
        self._note_spikes(op, *self._pools[key])

    def _note_maximum(self, op: Project | Reduce, operand: np.ndarray, is_pool: bool) -> None:
        """Note `op` if it takes a maximum of weighted sums, and weights read its result."""
        is_maximum = (
            op.location.operator in ("amax", "amin", "max", "min") or "max_pool" in op.location.operator
        )
        if is_maximum and op.use == Use.WEIGHTS and self.circuit.weighted([collapsed(operand)]):
            self.folded_maxima[op.location] = is_pool

    def _note_encoded_inputs(self, op: Project, ids: np.ndarray) -> None:
        """Guess: a nonlinear function between an input and its first layer encodes that input as spikes."""
        for stage, found in self.circuit.locate(ids):
            if isinstance(stage, Neurons) and stage.is_input:
                self._note_spikes(op, stage, np.where(found, ids - stage.start, -1), is_encoded=True)

    def _note_spikes(
        self, op: Operation, layer: Neurons | Pool, numbers: np.ndarray, is_encoded: bool = False
    ) -> None:
        """Note that `op` holds spikes of `layer`. `numbers` says which of its neurons each element is."""
        self._spike_tensors.append(self._spike_tensor(op, layer, numbers, is_encoded))

    def _readout_tensors(self) -> Iterator[SpikeTensor]:
        """A tensor for each output of the model that has the size and the last weights of a readout."""
        circuit = self.circuit
        for readout in self.populations.readouts:
            weights = {each.weights for each in circuit.weighted(readout.drives.values())}
            for ids, (op, layout) in zip(self._outputs, self._output_layouts, strict=True):
                if ids.size == readout.size and any(
                    each.weights in weights for each in circuit.weighted([ids])
                ):
                    numbers = layout.spread(np.arange(ids.size))
                    yield self._spike_tensor(op, readout, numbers, is_encoded=False)

    def _spike_tensor(
        self, op: Operation, layer: Neurons | Pool, numbers: np.ndarray, is_encoded: bool
    ) -> SpikeTensor:
        samples = np.zeros([1] * numbers.ndim, np.int64)
        for evidence, roles in self._input_axes:
            axes = evidence.operand_axes[op] if is_encoded else evidence.result_axes[op]
            samples = np.maximum(samples, sample_numbers(axes, evidence.shape, roles))
        return SpikeTensor(self._entry_numbers[op], layer, numbers, samples, is_encoded)
