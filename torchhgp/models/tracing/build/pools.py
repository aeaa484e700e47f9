"""Note a model's pooling layers in its circuit: one entry for each, however many steps call it."""

import numpy as np

from torchhgp.models.circuit import Circuit, Neurons, Pool, Projected
from torchhgp.models.projections import Projection, paired
from torchhgp.models.tables import distinct_rows
from torchhgp.models.tracing.build.matching import CallMatcher, InputPaths
from torchhgp.models.tracing.record.tape import Location


class PoolFinder:
    """Matches each call of a pooling operator to a pooling layer of the circuit."""

    def __init__(self, circuit: Circuit, matcher: CallMatcher) -> None:
        self._circuit = circuit
        self._matcher = matcher
        self._latest_calls: dict[Pool, tuple[Location, InputPaths]] = {}

    def find(self, location: Location, shape: tuple[int, ...], table: np.ndarray) -> Pool:
        """The pooling layer whose outputs are the rows of `table`. It is added if it is new.

        Guess: calls at one location are one layer if one has all the input paths of the other. A recurrent
        input gains paths in its first steps.
        """
        paths = self._matcher.paths.input_paths(table)
        for pool, (known_location, known_paths) in self._latest_calls.items():
            is_alike = known_location == location and pool.shape == shape
            if is_alike and (paths <= known_paths or paths >= known_paths):
                break
        else:
            pool = Pool(self._name(location, table), shape, [])
            self._circuit.pools.append(pool)
        self._latest_calls[pool] = location, paths
        firsts, _ = distinct_rows(table.T)
        for ids in table.T[firsts]:
            if not any(np.array_equal(ids, each) for each in pool.outputs):
                pool.outputs.append(ids)
        return pool

    def _name(self, location: Location, table: np.ndarray) -> str:
        """The path of a pooling module, or else a name after the latest population that it pools."""
        if location.is_pooling_module:
            return location.path
        sources = [each for each in self._circuit.upstream([table]) if isinstance(each, Neurons)]
        return f"{max(sources, key=lambda each: each.start).name}/pool"


def is_global_pooling(circuit: Circuit, rows: np.ndarray) -> bool:
    """Guess: a reduction of `rows` is global pooling if a row holds several units of one layer.

    Other sums run over time, over the branches of a stack, or over the products of a layer's weights.
    """
    row = rows[rows.max(axis=1).argmax()]
    units = np.unique(row[row > 0])
    stages = [stage for stage, _ in circuit.locate(units)]
    if len(units) <= 1 or len(stages) != 1:
        return False
    are_single_weights = isinstance(stages[0], Projected) and len(stages[0].shape) == 1
    return not are_single_weights


def pool_rows(circuit: Circuit, rows: np.ndarray) -> np.ndarray:
    """A unit for the sum of each row.

    Unlike a sum from `Circuit.add_up`, it is never expanded into its terms, so long rows are cheap.
    """
    width = rows.shape[1]
    window = paired(width, 1, np.arange(width), np.zeros(width, np.int64))
    return circuit.project(rows, Projection.pooling([window]), (1,))
