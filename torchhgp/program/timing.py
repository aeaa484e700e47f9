"""Give each layer a lag, so that signals meet on the chip as they do in the model.

In a model a spike crosses all layers in one step, and on a chip each hop takes a step at least. So a layer
takes its step t in the chip's step t + lag, and a synapse's delay is the model's own plus the difference of
the lags. Within a loop the lags cancel out, so the model's own delays must pay for its hops.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles, Details
from torchhgp.graph.storage.bundling import memberships
from torchhgp.graph.storage.relays import served_nodes
from torchhgp.graph.storage.rows import group, select
from torchhgp.models.values.circuit import DelayRange, ValuedCircuit, refusal
from torchhgp.models.values.simulation import LayerDelays, loops_in_order


class Timing(NamedTuple):
    """The layers of a graph and their lags. The populations are the first layers, and relays follow."""

    layer_of_node: np.ndarray
    served: np.ndarray  # [nodes]: the neuron whose input a relay sums, and for any other node itself
    names: list[str]  # of each layer's population, or of the one that its relays serve
    delays: LayerDelays
    lags: np.ndarray  # [layers]
    longest_delays: LayerDelays  # on the chip, with the difference of the lags

    @property
    def latency(self) -> int:
        return int(self.lags.max())

    @property
    def longest_delay(self) -> int:
        return max(self.longest_delays.values(), default=1)


def edge_senders(bundles: Bundles, details: Details) -> np.ndarray:
    """The node that sends each edge of a model's graph. Edges from off the chip come first."""
    if details.external_senders is None:
        return bundles.sources
    return np.append(details.external_senders, bundles.sources)


def find_timing(circuit: ValuedCircuit, bundles: Bundles, details: Details) -> Timing:
    num_neurons = circuit.num_nodes
    names = list(circuit.nodes)
    populations = np.arange(len(names)).repeat([len(each.nodes) for each in circuit.nodes.values()])
    served = np.append(np.arange(num_neurons), served_nodes(bundles, details.num_relays))
    kinds = np.stack([populations[served[num_neurons:]], _hops_to_neuron(bundles, num_neurons)], axis=1)
    relay_layers, layer_of_relay = np.unique(kinds, axis=0, return_inverse=True)
    layer_of_node = np.append(populations, len(names) + layer_of_relay.ravel()).astype(np.int32)
    names += [names[population] for population, _ in relay_layers]

    model_delays = {name: circuit.delays_into(name) for name in circuit.valued}
    ranges = {}
    for source, target in _joined_layers(
        bundles, layer_of_node[edge_senders(bundles, details)], layer_of_node
    ):
        if source >= len(circuit.nodes):
            ranges[source, target] = DelayRange(0, 0)  # The model's delay lies in front of the first relay.
        elif names[source] in model_delays[names[target]]:
            ranges[source, target] = model_delays[names[target]][names[source]]
        else:
            raise refusal(
                names[target],
                f"the graph has synapses from {names[source]!r} to it, but the model's last step gives them "
                "no weights. Give an example that is longer than every delay, and keep all weights outside "
                "the classes of neurons.",
            )
    delays = {pair: each.least for pair, each in ranges.items()}
    lags = _lags(names, delays, circuit)
    longest = {
        (source, target): int(each.most + lags[target] - lags[source])
        for (source, target), each in ranges.items()
    }
    return Timing(layer_of_node, served, names, delays, lags, longest)


def _hops_to_neuron(bundles: Bundles, num_neurons: int) -> np.ndarray:
    """For each relay, the hops from it to the neuron that it serves."""
    num_relays = len(bundles.node_sizes) - num_neurons
    relay_bundles = bundles.edge_bundle[len(bundles.weights) - num_relays :]
    targets = bundles.destinations[bundles.destination_offsets[relay_bundles]]
    hops = np.ones(num_relays, np.int64)
    reached = targets.copy()
    while (is_relay := reached >= num_neurons).any():
        hops += is_relay
        reached[is_relay] = targets[reached[is_relay] - num_neurons]
    return hops


def _joined_layers(bundles: Bundles, layer_of_edge: np.ndarray, layer_of_node: np.ndarray) -> list[list[int]]:
    """The pairs of layers with a synapse from the first to the second. O(bundled pins)."""
    offsets = bundles.destination_offsets
    pin_layers = layer_of_node[bundles.destinations]
    # The pins of a bundle come in long runs of one layer, and only the first of each run is needed.
    starts_run = np.diff(pin_layers, prepend=np.int32(-1)) != 0
    starts_run[offsets[:-1][np.diff(offsets) > 0]] = True
    firsts = np.flatnonzero(starts_run)
    bundle_of_run = (offsets.searchsorted(firsts, "right") - 1).astype(np.int32)
    edges, member_bundles = memberships(bundles)
    reached = select(group(bundle_of_run, pin_layers[firsts], len(offsets) - 1), member_bundles)
    num_layers = int(layer_of_node.max()) + 1
    keys = np.unique(layer_of_edge[edges].repeat(reached.lengths).astype(np.int64) * num_layers + reached.ids)
    return np.stack(np.divmod(keys, num_layers), axis=1).tolist()


def _lags(names: list[str], delays: LayerDelays, circuit: ValuedCircuit) -> np.ndarray:
    """The longest path to each layer. A hop counts one step, less the model's delay if it is in a loop."""
    lags = np.array([0 if name in circuit.input_names else 1 for name in names])
    for loop in loops_in_order(len(names), delays):
        hops = [
            (source, target, 1 - delay if source in loop else 1)
            for (source, target), delay in delays.items()
            if target in loop
        ]
        # A longest path has at most one hop into each layer, so lags that still grow after that never stop.
        for _ in range(len(loop) + 1):
            before = lags.copy()
            for source, target, steps in hops:
                lags[target] = max(lags[target], lags[source] + steps)
        if (lags != before).any():
            raise refusal(names[loop[0]], _long_loop(names, loop, len(circuit.nodes)))
    return lags


def _long_loop(names: list[str], loop: list[int], num_populations: int) -> str:
    members = [
        repr(names[each]) if each < num_populations else f"the relays of {names[each]!r}" for each in loop
    ]
    if max(loop) >= num_populations:
        remedy = "Use cores that take these neurons' fan-in without relays, or train with a longer delay."
    else:
        remedy = "Train with a step of delay for each layer in it, or fold its pooling and linear layers."
    return (
        f"it lies on a loop through {', '.join(members)}. On a chip each of them takes a step, which is more "
        f"than the model's own delays on that loop. {remedy}"
    )
