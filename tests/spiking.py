"""Small spiking networks, for the tests of time and energy."""

import numpy as np

from torchhgp import Hypergraph
from torchhgp.bundles import Bundles
from torchhgp.storage.bundling import canonical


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
