"""`split=True`: relays for the neurons whose fan-in no core takes."""

from typing import Any

import numpy as np

from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.graph.storage import arrays, relays
from torchhgp.hardware.constraints import UNLIMITED, Constraints
from torchhgp.scoring.needs import widest_fan_in
from torchhgp.scoring.node_loads import fan_in
from torchhgp.scoring.sharing.listed import listed_synapses


def split_to_fit(graph: Hypergraph, constraints: Constraints) -> Hypergraph:
    """The fewest relays that will do. Narrower ones save cores on a few layers, and cost some on most."""
    limit = widest_fan_in(graph.bundles, constraints)
    if (
        constraints.share_kernels
        and fan_in(listed_synapses(graph.bundles, constraints)).max(initial=0) <= limit
    ):
        return graph  # The channels of a shared convolution arrive on few axons.
    return graph.split_fan_in(limit) if relays.FEWEST_INPUTS <= limit < UNLIMITED else graph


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
