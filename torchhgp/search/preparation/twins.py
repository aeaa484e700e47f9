"""Twins in a graph as it is stored: nodes with the same inbound bundles and the same outbound ones."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.scoring.passes import column_sums, hashed, sum_by


def twin_classes(graph: Bundles, labels: np.ndarray) -> np.ndarray:
    """A number for each node, with no gaps, which is equal for twins that have the same label.

    Only first bundles that several edges share are compared, and only by a hash. A collision does no harm.
    """
    inbound, outbound = _signatures(graph)
    nodes = np.arange(len(inbound))
    signatures = np.where(inbound | outbound, inbound + 3 * outbound, nodes)
    return split_by(renumbered(signatures), labels)


def split_by(classes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each class cut into one for each label in it, and numbered with no gaps."""
    return renumbered(classes * (int(labels.max()) + 1) + labels)


def renumbered(keys: np.ndarray) -> np.ndarray:
    """Any integers as numbers from 0 with no gaps, in the same order."""
    return np.unique(keys, return_inverse=True)[1]


def _signatures(graph: Bundles) -> tuple[np.ndarray, np.ndarray]:
    """Hashes of each node's inbound and outbound bundles that several edges share; 0 where it has none."""
    count = len(graph.node_sizes)
    lengths = np.diff(graph.destination_offsets)
    is_shared = (np.bincount(graph.edge_bundle, minlength=len(lengths)) > 1) & (lengths > 1)
    hashes = hashed(np.arange(len(lengths))) * is_shared
    inbound = column_sums(graph.destination_offsets, graph.destinations, hashes, count)
    of_source_pins = hashes[graph.edge_bundle].repeat(np.diff(graph.source_offsets))
    return inbound, sum_by(graph.sources, of_source_pins, count)
