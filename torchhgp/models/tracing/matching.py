"""Decide which calls of a neuron module are one population.

A module that is called once a step is one population, and a module that serves two layers is two. Calls
belong together if one's state passes to the other, or else if the same routes feed them. A recurrent
layer gains routes in its first steps, so a call may also have more routes than those before. And behind
delays, a route reaches more neurons with each of the first steps.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Projected, Stage
from torchhgp.models.tables import digest
from torchhgp.models.tracing.tape import Call

Routes = frozenset[int]  # a hash for each way from some neurons of a population through some layers


@dataclass
class History:
    population: Neurons
    routes: list[Routes] = field(default_factory=list)
    hidden: bool = False
    feed: np.ndarray | None = None  # of the latest call
    filled: set[int] = field(default_factory=set)  # the calls whose routes differ only by delays


class Matcher:
    def __init__(self, circuit: Circuit, exact_sites: frozenset[Hashable]) -> None:
        """At `exact_sites` only equal routes match."""
        self._circuit = circuit
        self._exact_sites = exact_sites
        self.sites: dict[Hashable, list[History]] = defaultdict(list)
        self._by_stage: dict[Stage, Routes] = {}
        self._by_table: dict[bytes, Routes] = {}

    def match(
        self,
        call: Call,
        shape: tuple[int, ...],
        feed: np.ndarray,
        carried: set[Stage],
        name: Callable[[], str],
    ) -> Neurons:
        """`feed` has a row of units for each neuron. `carried` holds the stages behind its state."""
        routes = self.routes(feed)
        known = [
            each for each in self.sites[call.site] if math.prod(each.population.shape) == math.prod(shape)
        ]
        found = [each for each in known if each.population in carried]
        found = found or [each for each in known if routes in each.routes]
        may_grow = not call.is_start and call.site not in self._exact_sites
        if not found and may_grow:
            found = [each for each in known if routes >= each.routes[-1] or routes <= each.routes[-1]]
        if not found and may_grow:
            found = [each for each in known if each.feed is not None and self._fills(each.feed, feed)][:1]
            for each in found:
                each.filled.add(len(each.routes))
        if not found:
            found = [History(self._circuit.add_population(name(), shape))]
            self.sites[call.site] += found
        found[0].routes.append(routes)
        found[0].hidden |= call.hidden
        found[0].feed = feed.copy()
        return found[0].population

    def misjudged_sites(self, steps: int | None) -> frozenset[Hashable]:
        """The sites whose routes grew with depth, as along a residual stream, and not with time."""

        def is_over_time(history: History) -> bool:
            routes = history.routes
            settled = len(routes) in (1, steps) or routes[-1] == routes[-2]
            return settled and all(
                at in history.filled or routes[at - 1] <= routes[at] for at in range(1, len(routes))
            )

        return frozenset(
            site
            for site, histories in self.sites.items()
            if not all(each.hidden or is_over_time(each) for each in histories)
        )

    def _fills(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Whether two feeds come through the same layers, with signals in more or fewer places."""

        def outline(table: np.ndarray) -> tuple[set[Hashable], int]:
            stages = self._circuit.upstream([table])
            layers = [each for each in stages if isinstance(each, Projected)]
            tables = [self._circuit.terms(table), *(each.inputs for each in layers)]
            sources: set[Hashable] = {each for each in stages if isinstance(each, Neurons)}
            return sources | {(each.weights, each.projection.key) for each in layers}, sum(
                map(np.count_nonzero, tables)
            )

        (first, first_count), (second, second_count) = outline(before), outline(after)
        return first_count != second_count and (
            first == second or (first < second and first_count < second_count)
        )

    def routes(self, table: np.ndarray) -> Routes:
        for stage in self._circuit.stages[len(self._by_stage) :]:  # in order, so that nothing recurses
            self._by_stage[stage] = frozenset([stage.start])
            if isinstance(stage, Projected):
                before = self._table_routes(stage.inputs.reshape(-1, 1))
                self._by_stage[stage] = frozenset(
                    hash((each, stage.weights, stage.projection.key)) for each in before
                )
        return self._table_routes(table)

    def _table_routes(self, table: np.ndarray) -> Routes:
        if (key := digest(table)) not in self._by_table:
            terms, routes = self._circuit.terms(table), set[int]()
            for stage, found in self._circuit.locate(terms):
                wiring = digest(found.nonzero()[0], terms[found] - stage.start)
                routes.update(hash((each, wiring)) for each in self._by_stage[stage])
            self._by_table[key] = frozenset(routes)
        return self._by_table[key]
