"""Where the cost of a mapping is: what each layer holds, which limit it fills, and what it sends."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.results.outcome import Outcome
from torchhgp.scoring.node_loads import fan_in
from torchhgp.scoring.passes import first_sources


class LayerCost(NamedTuple):
    """What a layer holds and sends. The names of the fields are keys of the command's JSON."""

    num_nodes: int
    num_synapses: int
    largest_fan_in: int
    num_parts: int  # the parts that hold any of the layer, alone or with other layers
    binding_limit: str | None  # the limit that its parts are nearest to, in the mean over its neurons
    fill: float  # that mean, as a share of the limit
    packets: float  # the connectivity of the edges that it sends


def layer_costs(outcome: Outcome) -> dict[str, LayerCost]:
    """The cost of each layer that takes room on cores."""
    if not outcome.placed_layers:
        return {}
    bundles = outcome.bundles
    fan_ins = fan_in(bundles)
    packets = sent_by_layer(bundles, outcome.populations, outcome.score.crossings)
    costs = {}
    for name in outcome.placed_layers:
        start, stop, _ = outcome.populations[name]
        parts, counts = np.unique(outcome.parts[start:stop], return_counts=True)
        fills = {
            usage.name: float(np.average(usage.counts[parts], weights=counts)) / usage.capacity
            for usage in outcome.usages
        }
        costs[name] = LayerCost(
            num_nodes=stop - start,
            num_synapses=int(fan_ins[start:stop].sum()),
            largest_fan_in=int(fan_ins[start:stop].max()),
            num_parts=len(parts),
            binding_limit=max(fills, key=fills.__getitem__, default=None),
            fill=max(fills.values(), default=0),
            packets=packets[name],
        )
    return costs


def sent_by_layer(
    bundles: Bundles, populations: Mapping[str, Population], crossings: np.ndarray
) -> dict[str, float]:
    """For each layer, Σ weight × `crossings` over the edges whose first source lies in it."""
    has_source, senders = first_sources(bundles)
    by_node = np.bincount(senders, (bundles.weights * crossings)[has_source], len(bundles.node_sizes))
    return {name: float(by_node[start:stop].sum()) for name, (start, stop, _) in populations.items()}
