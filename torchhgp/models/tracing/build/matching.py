"""Decide which calls of a neuron module or function are one population.

A module that is called once a step is one population, and a module that serves two layers is two. Calls are
compared by their *input paths*. Such a path leads from some neurons of a population through some layers to
the call, and is held as a hash.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Projected, Stage
from torchhgp.models.tables import digest
from torchhgp.models.tracing.record.tape import NeuronCall

InputPaths = frozenset[int]


@dataclass
class CallHistory:
    """The calls so far of one population."""

    population: Neurons
    latest_sources: np.ndarray  # a row of units for each neuron, in the latest call
    paths: list[InputPaths] = field(default_factory=list)  # of each call
    holds_state: bool = False  # whether the module kept the state itself in any call
    delayed_calls: set[int] = field(default_factory=set)  # the calls that were matched by their delays

    def looks_like_steps(self, steps: int | None) -> bool:
        """Guess: the calls are steps if their paths only grow, and settle or number as many as the steps."""
        paths = self.paths
        has_settled = len(paths) in (1, steps) or paths[-1] == paths[-2]
        only_grow = all(at in self.delayed_calls or paths[at - 1] <= paths[at] for at in range(1, len(paths)))
        return has_settled and only_grow


class MatchingRules(NamedTuple):
    """The sites whose calls are not matched in the usual way, because that gave a wrong circuit."""

    exact: frozenset[Hashable] = frozenset()  # only state or equal paths make a match
    loose: frozenset[Hashable] = frozenset()  # loose paths are compared, as `PathFinder` describes


class PathFinder:
    """Works out input paths, and caches them.

    With `is_loose`, it does not matter which neurons of a population a path starts at, unless they are
    inputs. The state of a gated cell comes from more of its gates with each of its first steps.
    """

    def __init__(self, circuit: Circuit, is_loose: bool) -> None:
        self._circuit = circuit
        self._is_loose = is_loose
        self._paths_by_stage: dict[Stage, InputPaths] = {}
        self._paths_by_table: dict[bytes, InputPaths] = {}

    def input_paths(self, table: np.ndarray) -> InputPaths:
        """The paths into `table`, which has a row of units for each neuron."""
        # A stage reads only earlier ones, so taking the new stages in order needs no recursion.
        for stage in self._circuit.stages[len(self._paths_by_stage) :]:
            if isinstance(stage, Projected):
                before = self._paths_into(stage.inputs.reshape(-1, 1))
                paths = frozenset(hash((each, stage.weights, stage.projection.key)) for each in before)
            else:
                paths = frozenset([stage.start])
            self._paths_by_stage[stage] = paths
        return self._paths_into(table)

    def _paths_into(self, table: np.ndarray) -> InputPaths:
        """The paths into each stage that `table` reads, extended by which row reads which of its units."""
        key = digest(table)
        if key not in self._paths_by_table:
            terms = self._circuit.terms(table)
            paths: set[int] = set()
            for stage, found in self._circuit.locate(terms):
                if self._is_loose and isinstance(stage, Neurons) and not stage.is_input:
                    wiring = b""
                else:
                    wiring = digest(found.nonzero()[0], terms[found] - stage.start)
                paths.update(hash((each, wiring)) for each in self._paths_by_stage[stage])
            self._paths_by_table[key] = frozenset(paths)
        return self._paths_by_table[key]


class CallMatcher:
    """Finds or adds the population of each call."""

    def __init__(self, circuit: Circuit, rules: MatchingRules) -> None:
        self.histories: dict[Hashable, list[CallHistory]] = defaultdict(list)  # by site
        self.paths = PathFinder(circuit, is_loose=False)
        self._loose_paths = PathFinder(circuit, is_loose=True)
        self._circuit = circuit
        self._rules = rules

    def match(
        self,
        call: NeuronCall,
        shape: tuple[int, ...],
        sources: np.ndarray,
        state_sources: set[Stage],
        name: Callable[[], str],
    ) -> Neurons:
        """The population of `call`. If it is new, `name` is asked what to call it.

        `sources` has a row of units for each neuron. `state_sources` are the stages that its state is from.
        """
        finder = self._loose_paths if call.site in self._rules.loose else self.paths
        paths = finder.input_paths(sources)
        history = self._find(call, math.prod(shape), sources, paths, state_sources)
        if history is None:
            history = CallHistory(self._circuit.add_population(name(), shape), sources)
            self.histories[call.site].append(history)
        history.paths.append(paths)
        history.holds_state |= call.holds_state
        history.latest_sources = sources.copy()
        return history.population

    def misjudged_sites(self, steps: int | None, whole_sequences: Container[Neurons]) -> frozenset[Hashable]:
        """The sites whose paths grew with depth, as along a residual stream, and not with time.

        Each call of `whole_sequences` takes all steps, so as many calls as steps prove nothing there.
        """

        def is_right(history: CallHistory) -> bool:
            calls_expected = None if history.population in whole_sequences else steps
            return history.holds_state or history.looks_like_steps(calls_expected)

        return frozenset(
            site for site, histories in self.histories.items() if not all(map(is_right, histories))
        )

    def _find(
        self, call: NeuronCall, size: int, sources: np.ndarray, paths: InputPaths, state_sources: set[Stage]
    ) -> CallHistory | None:
        """The history of `size` neurons at the call's site that the call continues, or None if it is new.

        The rules come in order of certainty. The surest is that the call was handed that population's state.
        """
        histories = [each for each in self.histories[call.site] if math.prod(each.population.shape) == size]
        for history in histories:
            if history.population in state_sources:
                return history
        # Guess: calls with the same paths are the same neurons.
        for history in histories:
            if paths in history.paths:
                return history
        if call.is_first_step or call.site in self._rules.exact:
            return None
        # Guess: calls are the same neurons if one has all the paths of the other, since a recurrent layer
        # gains paths in its first steps.
        for history in histories:
            if paths >= history.paths[-1] or paths <= history.paths[-1]:
                return history
        if call.site in self._rules.loose:
            return None  # The gates of a cell differ from each other much as steps behind delays do.
        for history in histories:
            if self._differ_by_delays(history.latest_sources, sources):
                history.delayed_calls.add(len(history.paths))
                return history
        return None

    def _differ_by_delays(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Guess: two tables are steps behind delays if the same layers bring them more or fewer signals."""
        layers_before, signals_before = self._layers_and_signals(before)
        layers_after, signals_after = self._layers_and_signals(after)
        if layers_before == layers_after:
            return signals_before != signals_after
        return layers_before < layers_after and signals_before < signals_after

    def _layers_and_signals(self, table: np.ndarray) -> tuple[set[Hashable], int]:
        """The populations and projections behind `table`, and how many signals it and those take in."""
        layers: set[Hashable] = set()
        signals = int(np.count_nonzero(self._circuit.terms(table)))
        for stage in self._circuit.upstream([table]):
            if isinstance(stage, Neurons):
                layers.add(stage)
            elif isinstance(stage, Projected):
                layers.add((stage.weights, stage.projection.key))
                signals += int(np.count_nonzero(stage.inputs))
        return layers, signals
