"""Small spiking networks, for the tests of time and energy."""

import numpy as np

from torchhgp import Chip, Costs, Hypergraph
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import canonical


def with_skips(layers: int = 4, width: int = 12) -> Hypergraph:
    """Dense layers, with an extra bundle from each neuron to one two layers on. The inputs take no room."""
    nodes, senders, skipping = (np.arange((layers - cut) * width) for cut in (0, 1, 2))
    rows = np.append(nodes[width:], skipping + 2 * width)
    offsets = np.append(np.arange(layers - 1) * width, len(senders) + np.arange(len(skipping) + 1))
    sources = np.arange(len(senders) + 1), senders
    extras = skipping, layers - 1 + skipping
    listed = Bundles(
        nodes >= width, np.ones(len(senders)), *sources, senders // width, offsets, rows, *extras
    )
    return Hypergraph(canonical(listed))


def bursting(patches: int = 4, width: int = 30, steps: int = 40, seed: int = 0) -> Hypergraph:
    """Separate patches of equal rates, with shuffled ids. In each step, one of them spikes as a whole."""
    rng = np.random.default_rng(seed)
    ids, pre = rng.permutation(patches * width), np.arange(patches * width).repeat(12)
    post = pre // width * width + rng.integers(width, size=len(pre))
    spikes = np.empty((steps, len(ids)), bool)
    spikes[:, ids] = np.arange(len(ids)) // width == np.arange(steps)[:, None] % patches
    return Hypergraph.from_synapses(ids[pre], ids[post]).with_spikes(spikes)


def chip(cores: int, costs: dict | None = None, **limits) -> Chip:
    """Synaptic operations take most of its time."""
    usual = {"synapse_time": 4e-9, "packet_in_time": 1e-9, "neuron_time": 1e-9, "packet_out_energy": 1e-10}
    return Chip("test", cores, limits=limits, costs=Costs(**usual | (costs or {})))
