"""Wire each call of neurons into its population, and give a population to last weights that have none."""

import math

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Stage
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.build.layout import NeuronLayout, repeats
from torchhgp.models.tracing.build.matching import CallMatcher
from torchhgp.models.tracing.record.tape import Fire, Location, NeuronCall, Output, ReadView, WeightsId


class PopulationBuilder:
    """Adds the populations behind the inputs to a circuit, with the units that drive them."""

    def __init__(self, circuit: Circuit, matcher: CallMatcher, has_time: bool) -> None:
        self.static_inputs: set[Neurons] = set()  # the inputs with no time axis
        self.with_outer_membrane: set[Neurons] = set()  # neurons whose membrane is written out in `forward`
        self.with_guessed_steps: set[Stage] = set()  # activations whose copies or calls were taken for steps
        self.readouts: set[Neurons] = set()  # the populations of last weights that no neurons follow
        self.linear: set[Neurons] = set()  # the values between two layers of weights
        # The populations of thresholds and activations, which no class declares, with where each fires.
        self.guessed: dict[Neurons, Location] = {}
        self._circuit = circuit
        self._matcher = matcher
        self._has_time = has_time
        self._spiking: set[Stage] = set()  # all but inputs, activations and readouts
        self._by_call: dict[NeuronCall, Neurons] = {}
        self._first_calls: dict[Neurons, NeuronCall] = {}  # of activations

    def start_tape(self) -> None:
        """Forget the calls of the previous tape. The populations stay."""
        self._by_call.clear()
        self._first_calls.clear()

    def are_spikes(self, ids: np.ndarray) -> bool:
        """Whether `ids` come only from spiking neurons, and through no weights."""
        if not self._spiking:
            return False
        sources = {each for each in self._circuit.upstream([ids]) if isinstance(each, Neurons)}
        return bool(sources) and sources <= self._spiking and not self._circuit.weighted([ids])

    def is_layer_statistic(self, op: Fire, layout: NeuronLayout, operands: list[np.ndarray]) -> bool:
        """Whether `op` sums up the neurons of its own class, as "has any fired" does, and so is no neuron.

        Guess: such a statistic is smaller than the layer, and the layer reaches it through no weights.
        """
        population = self._by_call.get(op.call)
        if not op.is_inner or population is None or math.prod(layout.shape) >= math.prod(population.shape):
            return False
        if population not in self._circuit.upstream(operands):
            return False
        return not self._reaches_through_weights(population, operands)

    def fire(
        self, op: Fire, layout: NeuronLayout, drive: np.ndarray, operands: list[np.ndarray], read: ReadView
    ) -> Neurons:
        """The population that `op` fires, which is given the synapses from `drive` and `operands`."""
        call, circuit = op.call, self._circuit
        # Both tables have a row for each neuron. A neuron's own id is a synapse in `external`, but in
        # `internal` it is the leak or the reset.
        external = layout.by_neuron(drive)
        no_units = external[:, :0]
        internal = np.hstack([layout.by_neuron(each) for each in operands]) if operands else no_units

        population = self._by_call.get(call)
        has_fired = population is not None
        if population is not None and op.is_inner and np.array_equal(internal, population.ids.reshape(-1, 1)):
            return population  # It is a function of the neurons' own output.
        if operands:
            internal = circuit.terms(internal)
        if population is None:
            population = self._match(op, layout, external, internal, read)
            self._by_call[call] = population
        else:
            self._require_one_layer(op, layout, population, internal)
        if op.is_class_spikes and len(population.shape) == 1:
            population.shape = layout.shape  # The class worked on a flattened copy of its input.

        own_ids = population.ids.reshape(-1, 1)
        if op.is_class_spikes:
            # The drive has been followed through the class, except for the synapses of neurons to themselves.
            if call.has_outer_membrane:
                external = no_units
            else:
                external = own_ids * (circuit.terms(external) == own_ids).any(axis=1, keepdims=True)
        elif call.has_outer_membrane or (has_fired and op.sends_for):
            # The drive is a membrane, which holds the neurons' own past.
            internal = np.hstack([circuit.terms(external), internal])
            external = no_units
        elif call.time_axis is not None:
            self._require_time_axis(op, external)
        population.drive(circuit.add_up(np.hstack([external, internal * (internal != own_ids)])))
        self._classify(population, op, layout)
        return population

    def add_readouts(self, outputs: list[np.ndarray]) -> None:
        """Add a population for each output of the model that comes from weights which drive no neuron."""
        circuit = self._circuit
        neurons = [each for each in circuit.populations if each not in self.readouts]
        wired = circuit.weighted([drive for each in neurons for drive in each.drives.values()])
        for output in sorted(outputs, key=lambda ids: int(ids.max())):
            unwired = circuit.weighted([output]) - wired
            if unwired:
                wired |= unwired
                self._add_readout(output)

    def _add_readout(self, output: np.ndarray) -> None:
        if output.ndim == 1:
            # Guess: units that come again in a flat output are steps that were joined end to end.
            _, firsts = np.unique(output, return_index=True)
            output = output[np.sort(firsts)]
        ids = output.ravel()
        name = self._name_of_last_weights(ids) or "output"
        call = NeuronCall(Output, name)  # All readouts share one site.
        readout = self._matcher.match(call, output.shape, ids[:, None], set(), lambda: name)
        readout.drive(ids)
        self.readouts.add(readout)

    def _match(
        self, op: Fire, layout: NeuronLayout, external: np.ndarray, internal: np.ndarray, read: ReadView
    ) -> Neurons:
        """The population of a call that has not fired before: an earlier step's, or a new one."""
        call, circuit = op.call, self._circuit
        state_sources = {stage for view in call.state for stage, _ in circuit.locate(collapsed(read(view)))}
        is_declared = op.is_class_spikes or op.is_inner
        sources = internal if is_declared else external
        if call.has_outer_membrane or (call.holds_state and is_declared):
            # The sources include the site's own earlier spikes, which do not say which layer this call is.
            if not is_declared:
                sources = circuit.terms(sources)
            for history in self._matcher.histories[call.site]:
                is_own = (sources >= history.population.start) & (sources < history.population.stop)
                sources = sources * ~is_own

        def name() -> str:
            return call.name or self._name_of_last_weights(sources) or op.location.operator

        return self._matcher.match(call, layout.shape, sources, state_sources, name)

    def _classify(self, population: Neurons, op: Fire, layout: NeuronLayout) -> None:
        """Put `population` into the sets that later checks ask about."""
        call = op.call
        if call.is_linear:
            self.linear.add(population)
            return
        is_declared = op.is_inner or op.is_class_output
        if (call.is_activation or call.has_outer_membrane) and not is_declared:
            self.guessed.setdefault(population, op.location)
        if call.has_outer_membrane:
            self.with_outer_membrane.add(population)
        if layout.has_guessed_steps:
            self.with_guessed_steps.add(population)
        if not call.is_activation:
            self._spiking.add(population)
            return
        # Guess: with no time axis, calls of an activation on the same units are steps on a static input.
        first_call = self._first_calls.setdefault(population, call)
        if call is not first_call and len(population.drives) == 1 and not self._has_time:
            self.with_guessed_steps.add(population)

    def _require_one_layer(
        self, op: Fire, layout: NeuronLayout, population: Neurons, internal: np.ndarray
    ) -> None:
        """Raises unless `op` can be the same neurons that its call has fired before."""
        has_later_weights = op.is_class_spikes and self._reaches_through_weights(population, [internal])
        has_other_size = math.prod(layout.shape) != math.prod(population.shape)
        if has_other_size or (has_later_weights and not op.call.has_outer_membrane):
            raise op.location.refusal(
                "this class holds more than one layer. Name in neuron_types a class that holds only one."
            )

    def _require_time_axis(self, op: Fire, external: np.ndarray) -> None:
        """Raises if neurons take other elements of a static input in each step, and would be wired to all."""
        if not self.static_inputs or external.shape[1] == 1 or repeats(external, 1):
            return
        if self.static_inputs & self._circuit.upstream([external]):
            raise op.location.refusal(
                f"these neurons take axis {op.call.time_axis} of {op.shape} for time, but the layers "
                "before them treat it as neurons. Check that the input has a time axis."
            )

    def _reaches_through_weights(self, population: Neurons, tables: list[np.ndarray]) -> bool:
        circuit = self._circuit
        return any(population in circuit.upstream([each.inputs]) for each in circuit.weighted(tables))

    def _name_of_last_weights(self, ids: np.ndarray) -> str | None:
        """The path of the last module with weights before `ids`."""
        last = max(self._circuit.weighted([ids]), key=lambda stage: stage.start, default=None)
        return last.weights.path if last is not None and isinstance(last.weights, WeightsId) else None
