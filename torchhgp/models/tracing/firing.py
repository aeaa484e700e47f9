"""Wire each call of neurons into its population."""

import math
from collections.abc import Callable, Hashable

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Stage
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.layout import Layout
from torchhgp.models.tracing.matching import Matcher
from torchhgp.models.tracing.readouts import layer_name
from torchhgp.models.tracing.tape import Call, Fire, View

Read = Callable[[View], np.ndarray]


class Firing:
    def __init__(self, circuit: Circuit, exact_sites: frozenset[Hashable], has_time: bool) -> None:
        self.matcher = Matcher(circuit, exact_sites)
        self.resetting: set[Neurons] = set()  # those whose membrane is outside any neuron module
        self.guessed: set[Stage] = set()  # activations whose copies or calls were taken for time steps
        self.timeless: set[Neurons] = set()  # the inputs that have no time axis
        self._circuit, self._has_time = circuit, has_time
        self._spiking: set[Stage] = set()
        self.start_tape()

    def start_tape(self) -> None:
        self._called: dict[Call, Neurons] = {}
        self._first_calls: dict[Neurons, Call] = {}

    def are_spikes(self, ids: np.ndarray) -> bool:
        """Whether `ids` come from spiking neurons through no weights: an activation there adds no layer."""
        if not self._spiking:
            return False
        sources = {each for each in self._circuit.upstream([ids]) if isinstance(each, Neurons)}
        return bool(sources) and sources <= self._spiking and not self._circuit.weighted([ids])

    def is_statistic(self, step: Fire, layout: Layout, operands: list[np.ndarray]) -> bool:
        """Whether this is a function of a whole layer's own neurons, such as "has any of them fired"."""
        population = self._called.get(step.call)
        if not step.inner or population is None or math.prod(layout.shape) >= math.prod(population.shape):
            return False
        return population in self._circuit.upstream(operands) and not any(
            population in self._circuit.upstream([each.inputs]) for each in self._circuit.weighted(operands)
        )

    def fire(
        self, step: Fire, layout: Layout, drive: np.ndarray, operands: list[np.ndarray], read: Read
    ) -> Neurons:
        call, circuit = step.call, self._circuit
        fed = layout.fold(drive)
        inner = np.hstack([layout.fold(each) for each in operands]) if operands else fed[:, :0]
        if (
            step.inner
            and call in self._called
            and np.array_equal(inner, self._called[call].ids.reshape(-1, 1))
        ):
            return self._called[call]  # a function of the neurons' own output
        inner = circuit.terms(inner) if operands else inner
        is_again = call in self._called
        if is_again:
            self._require_one_layer(step, layout, inner)
        else:
            self._called[call] = self._match(step, layout, fed, inner, read)
        population = self._called[call]
        if step.loops_only and len(population.shape) == 1:  # the class flattened its input
            population.shape = layout.shape
        own = population.ids.reshape(-1, 1)
        if call.resets or (is_again and step.sends_for and not step.loops_only):
            fed, inner = fed[:, :0], inner if step.loops_only else np.hstack([circuit.terms(fed), inner])
        elif step.loops_only:
            fed = own * (circuit.terms(fed) == own).any(axis=1, keepdims=True)
        elif call.time_axis is not None:
            self._require_time(step, fed)
        population.drive(circuit.add_up(np.hstack([fed, inner * (inner != own)])))
        if call.resets:
            self.resetting.add(population)
        if not call.is_activation:
            self._spiking.add(population)
        is_repeated = call.is_activation and self._first_calls.setdefault(population, call) is not call
        if layout.guessed or (is_repeated and len(population.drives) == 1 and not self._has_time):
            self.guessed.add(population)
        return population

    def _require_one_layer(self, step: Fire, layout: Layout, inner: np.ndarray) -> None:
        population = self._called[step.call]
        is_deep = step.loops_only and any(
            population in self._circuit.upstream([each.inputs]) for each in self._circuit.weighted([inner])
        )
        if (is_deep and not step.call.resets) or math.prod(layout.shape) != math.prod(population.shape):
            raise step.place.refusal(
                "this class holds more than one layer. Name in neuron_types a class that holds only one."
            )

    def _match(self, step: Fire, layout: Layout, fed: np.ndarray, inner: np.ndarray, read: Read) -> Neurons:
        call, circuit = step.call, self._circuit
        carried = {stage for view in call.carried for stage, _ in circuit.locate(collapsed(read(view)))}
        is_open = step.loops_only or step.inner
        feed = inner if is_open else fed
        if call.resets or (
            call.hidden and is_open
        ):  # its own earlier spikes do not say which layer it is now
            feed = inner if is_open else circuit.terms(fed)
            for history in self.matcher.sites[call.site]:
                feed = feed * ((feed < history.population.start) | (feed >= history.population.stop))

        def name() -> str:
            return call.name or layer_name(circuit, feed) or step.place.operation

        return self.matcher.match(call, layout.shape, feed, carried, name)

    def _require_time(self, step: Fire, fed: np.ndarray) -> None:
        """Neurons that take different elements of an input at each step would be wired to all of them."""
        if (
            not self.timeless
            or fed.shape[1] == 1
            or not ((fed != fed.max(axis=1, keepdims=True)) & (fed > 0)).any()
        ):
            return
        if self.timeless & self._circuit.upstream([fed]):
            raise step.place.refusal(
                f"these neurons take axis {step.call.time_axis} of {step.shape} for time, but the layers "
                "before them treat it as neurons. Check that the input has a time axis."
            )
