"""Note a model's pooling layers in its circuit: one entry for each, however many steps call it."""

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Pool, Projected
from torchhgp.models.projections import Projection, paired
from torchhgp.models.tables import distinct_rows
from torchhgp.models.tracing.matching import Matcher, Routes
from torchhgp.models.tracing.tape import Place


class PoolFinder:
    def __init__(self, circuit: Circuit, matcher: Matcher) -> None:
        self._circuit, self._matcher = circuit, matcher
        self._known: dict[Pool, tuple[Place, Routes]] = {}

    def find(self, place: Place, shape: tuple[int, ...], table: np.ndarray) -> Pool:
        """`table` has a row of units for each output. A recurrent input gains routes in its first steps."""
        routes = self._matcher.routes(table)
        for pool, (known_place, known) in self._known.items():
            if (known_place, pool.shape) == (place, shape) and (routes <= known or routes >= known):
                break
        else:
            pool = Pool(self._name(place, table), shape, [])
            self._circuit.pools.append(pool)
        self._known[pool] = place, routes
        for ids in table.T[distinct_rows(table.T)[0]]:
            if not any(np.array_equal(ids, each) for each in pool.outputs):
                pool.outputs.append(ids)
        return pool

    def _name(self, place: Place, table: np.ndarray) -> str:
        if place.path and "pool" in place.module_type.lower():
            return place.path
        sources = [each for each in self._circuit.upstream([table]) if isinstance(each, Neurons)]
        return f"{max(sources, key=lambda each: each.start).name}/pool"


def is_window(circuit: Circuit, rows: np.ndarray) -> bool:
    """Whether each row holds outputs of one layer, so that its sum is global pooling.

    Other sums run over time, over the branches of a stack, or over the products of a layer's weights.
    """
    first = rows[rows.max(axis=1).argmax()]
    units = np.unique(first[first > 0])
    stages = [stage for stage, _ in circuit.locate(units)]
    return (
        len(units) > 1
        and len(stages) == 1
        and not (isinstance(stages[0], Projected) and not stages[0].shape[1:])
    )


def pool_rows(circuit: Circuit, rows: np.ndarray) -> np.ndarray:
    """One unit for each row. Unlike a sum, it is never opened, so long rows stay cheap."""
    width = rows.shape[1]
    window = paired(width, 1, np.arange(width), np.zeros(width, np.int64))
    return circuit.project(rows, Projection.pooling([window]), (1,))
