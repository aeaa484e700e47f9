"""A network's inputs, on a chip that keeps them on cores of their own."""

from collections.abc import Mapping

import numpy as np

from torchhgp.graph.bundles import Bundles, Population
from torchhgp.hardware.chips import Chip


def input_nodes(bundles: Bundles, populations: Mapping[str, Population]) -> np.ndarray:
    """bool [nodes]: the nodes of the layers that no synapse reaches. A graph without layers has none."""
    is_reached = np.zeros(len(bundles.node_sizes), np.bool_)
    is_reached[bundles.destinations] = True
    is_input = np.zeros_like(is_reached)
    for start, stop, _ in populations.values():
        is_input[start:stop] = not is_reached[start:stop].any()
    # An input from off the chip takes no room on any core.
    return is_input & (bundles.node_sizes > 0)


def with_inputs_apart(
    labels: np.ndarray, bundles: Bundles, populations: Mapping[str, Population], chip: Chip | None
) -> np.ndarray:
    """Ids of groups or parts, from 0 with no gaps, that no input shares with a neuron, if `chip` asks so."""
    if chip is None or not chip.separate_inputs:
        return labels
    return np.unique(2 * labels + ~input_nodes(bundles, populations), return_inverse=True)[1]


def mixed_parts(parts: np.ndarray, is_input: np.ndarray) -> np.ndarray:
    """The parts that hold both inputs and neurons."""
    return np.intersect1d(parts[is_input], parts[~is_input])
