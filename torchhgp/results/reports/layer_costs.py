"""Where the cost of a mapping is: what each layer holds, which limit it fills, and what it sends."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.results.outcome import Outcome
from torchhgp.scoring.node_loads import fan_in


class LayerCost(NamedTuple):
    num_nodes: int
    num_synapses: int
    largest_fan_in: int
    num_parts: int  # that hold any of it, alone or with other layers
    binding_limit: str | None  # the one that its parts are nearest to, in the mean over its neurons
    fill: float  # that mean, as a share of the limit
    packets: float  # its share of the connectivity


def layer_costs(outcome: Outcome) -> dict[str, LayerCost]:
    """Of each layer that takes room on cores."""
    if not outcome.placed_layers:
        return {}
    bundles, costs = outcome.bundles, {}
    fan_ins = fan_in(bundles)
    packets = sent_by_layer(bundles, outcome.populations, bundles.weights * outcome.score.crossings)
    for name in outcome.placed_layers:
        start, stop, _ = outcome.populations[name]
        parts, counts = np.unique(outcome.parts[start:stop], return_counts=True)
        fills = {
            usage.name: float(np.average(usage.counts[parts], weights=counts)) / usage.capacity
            for usage in outcome.usages
        }
        binding = max(fills, key=fills.__getitem__, default=None)
        inputs = int(fan_ins[start:stop].sum()), int(fan_ins[start:stop].max())
        costs[name] = LayerCost(
            stop - start, *inputs, len(parts), binding, max(fills.values(), default=0), packets[name]
        )
    return costs


def sent_by_layer(
    bundles: Bundles, populations: Mapping[str, Population], values: np.ndarray
) -> dict[str, float]:
    """The sum of the `values` of the edges whose first source lies in each layer."""
    sends = np.diff(bundles.source_offsets) > 0
    senders = bundles.sources[bundles.source_offsets[:-1][sends]]
    by_node = np.bincount(senders, values[sends], len(bundles.node_sizes))
    return {name: float(by_node[start:stop].sum()) for name, (start, stop, _) in populations.items()}
