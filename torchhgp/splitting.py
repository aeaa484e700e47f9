"""`split=True`: relays for the neurons whose fan-in no core takes."""

from typing import Any

import numpy as np

from torchhgp.constraints import UNLIMITED, Constraints
from torchhgp.hypergraph import Hypergraph
from torchhgp.scoring.in_order import fill_in_order
from torchhgp.scoring.needs import widest_fan_in
from torchhgp.storage import arrays, relays

MOST_HALVINGS = 3  # of the relays' fan-in; each doubles their number
FEWER_CORES = 0.97  # more relays send more packets, so they must save this share of the cores


def split_to_fit(graph: Hypergraph, constraints: Constraints) -> Hypergraph:
    """Relays at the limit leave no axon for a neighbour's, so narrower ones can fill cores better.

    Filling cores in order tells whether they do.
    """
    limit = widest_fan_in(graph.bundles, constraints)
    if not relays.FEWEST_INPUTS <= limit < UNLIMITED or (best := graph.split_fan_in(limit)) is graph:
        return graph
    fewest = fill_in_order(best.bundles, constraints).max() + 1
    for halvings in range(1, MOST_HALVINGS + 1):
        narrower = graph.split_fan_in(limit, relay_fan_in=max(limit >> halvings, relays.FEWEST_INPUTS))
        if (cores := fill_in_order(narrower.bundles, constraints).max() + 1) > FEWER_CORES * fewest:
            break
        best, fewest = narrower, cores
    return best


def for_relays(values: Any, name: str, old: Hypergraph, new: Hypergraph, fill: int | None = None) -> Any:
    """`values` of the old nodes, followed for each relay by `fill`, or else by the value of its node.

    Anything but one number for each old node is passed on as it is, for its own checks.
    """
    if values is None or isinstance(values, str) or new is old:
        return values
    values = arrays.numbers(getattr(values, "assignment", values), name)
    if values.shape != (old.num_nodes,):
        return values
    served = relays.served_nodes(new.bundles, new.num_nodes - old.num_nodes)
    return np.append(values, values[served] if fill is None else np.full(len(served), fill))
