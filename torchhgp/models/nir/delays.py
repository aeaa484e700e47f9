"""The delays of a NIR graph's `Delay` nodes, in steps, as far as they matter to a core's memory."""

import contextlib

import numpy as np

from torchhgp.errors import InputError
from torchhgp.models.delay_sets import DelaySet
from torchhgp.models.nir.nodes import FlatGraph, NirNode

MOST_STEPS = 1023  # No chip has delays this long, and the bound keeps the sets of delays small.


def node_delays(graph: FlatGraph, dt: float | None) -> dict[str, DelaySet]:
    """For each `Delay` node that delays anything.

    NIR gives delays in seconds. Without `dt`, a step is 1 where all are whole numbers, and otherwise the
    least difference between two of them.
    """
    seconds = {name: _seconds(node) for name, node in graph.nodes.items() if node.kind == "Delay"}
    seconds = {name: values for name, values in seconds.items() if values.any()}
    if not seconds:
        return {}
    distinct = np.unique(np.concatenate([[0], *seconds.values()]))
    if dt is None:
        dt = 1.0 if (distinct % 1 == 0).all() else float(np.diff(distinct).min())
    step = max(dt, distinct[-1] / MOST_STEPS)
    return {
        name: DelaySet(frozenset(np.rint(values / step).astype(np.int64).tolist()), per_pair=1)
        for name, values in seconds.items()
    }


def _seconds(node: NirNode) -> np.ndarray:
    """The distinct delays of a node. A faulty one stops only a program, and is left out here."""
    with contextlib.suppress(InputError):
        values = np.unique(node.numbers("delay")).astype(np.float64)
        return values[np.isfinite(values) & (values >= 0)]
    return np.zeros(0)
