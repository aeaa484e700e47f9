"""Decide which calls of a neuron module are one population.

A module that is called once a step is one population, and a module that serves two layers is two. Calls
belong together if one's state passes to the other, or else if the same routes feed them. A recurrent
layer gains routes in its first steps, so a call may also have more routes than those before.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import pairwise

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
        if not found and call.site not in self._exact_sites:
            found = [each for each in known if routes >= each.routes[-1] or routes <= each.routes[-1]]
        if not found:
            found = [History(self._circuit.add_population(name(), shape))]
            self.sites[call.site] += found
        found[0].routes.append(routes)
        found[0].hidden |= call.hidden
        return found[0].population

    def misjudged_sites(self, steps: int | None) -> frozenset[Hashable]:
        """The sites whose routes grew with depth, as along a residual stream, and not with time."""

        def is_over_time(routes: list[Routes]) -> bool:
            settled = len(routes) in (1, steps) or routes[-1] == routes[-2]
            return settled and all(before <= after for before, after in pairwise(routes))

        return frozenset(
            site
            for site, histories in self.sites.items()
            if not all(each.hidden or is_over_time(each.routes) for each in histories)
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
