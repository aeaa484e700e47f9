"""Write a graph as a synapse list, if it reads back the same."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import Bundles, Contents
from torchhgp.graph.formats import losses, streams
from torchhgp.graph.formats.synapses.ids import reads_as_names
from torchhgp.graph.formats.text.encoding import encode_words
from torchhgp.graph.formats.text.spreadsheets import to_cell
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.rows import row_of_each_id

HEADER = ["pre", "post", "rate"]


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles, names = contents.bundles, contents.node_names
    _refuse_losses(path, bundles, names)
    delimiter = "\t" if streams.extension(path) == ".tsv" else ","
    cells = range(len(bundles.node_sizes)) if names is None else map(to_cell, names)
    # The vocabulary has a word for each node, and then one for the rate of each edge.
    vocabulary = [f"{cell}{delimiter}" for cell in cells]
    vocabulary += [f"{rate!r}\n" for rate in bundles.weights.tolist()]
    batches: Iterable[np.ndarray] = (_synapses(bundles, edges) for edges in bundling.edge_batches(bundles))
    if names is not None:
        batches = _in_naming_order(list(batches))
    return chain([delimiter.join(HEADER).encode() + b"\n"], encode_words(vocabulary, map(np.ravel, batches)))


def _refuse_losses(path: Path, bundles: Bundles, names: tuple[str, ...] | None) -> None:
    losses.refuse(
        path, losses.no_source(bundles), losses.several_sources(bundles), losses.node_sizes(bundles)
    )
    outbound_counts = np.bincount(bundles.sources, minlength=len(bundles.node_sizes))
    is_lost = outbound_counts == 0
    is_lost[bundles.destinations] = False
    if names is None:  # A gap in the numbers reads back as a node, so only the last nodes can be lost.
        is_lost = np.logical_and.accumulate(is_lost[::-1])[::-1]
    losses.refuse(
        path,
        losses.describe(bundling.destination_counts(bundles) == 0, "edges with no destination", "edge"),
        losses.describe(outbound_counts > 1, "the separate edges of one source", "node"),
        losses.describe(is_lost, "nodes with no synapse", "node"),
        "that its ids are names, since they read as numbers" if names and not reads_as_names(names) else None,
    )


def _synapses(bundles: Bundles, edges: slice) -> np.ndarray:
    """A row for each synapse of `edges`, with the positions of its pre, post and rate in the vocabulary."""
    destinations = bundling.destination_rows(bundles, edges)
    edge = edges.start + row_of_each_id(destinations.offsets, np.int32)
    return np.stack([bundles.sources[edge], destinations.ids, len(bundles.node_sizes) + edge], axis=1)


def _in_naming_order(batches: list[np.ndarray]) -> list[np.ndarray]:
    """Order synapses so that names first appear in node order, as they did in the file that was read.

    There each node came either beside an earlier node, or as the pre of the node after it. So synapses are
    sorted by their later node, and among those the one from the node just before it comes first.
    """
    if not batches:
        return batches
    synapses = np.concatenate(batches)
    pre, post = synapses[:, 0], synapses[:, 1]
    order = np.argsort(np.maximum(pre, post) << 1 | (pre + 1 != post), kind="stable")
    return np.array_split(synapses[order], len(batches))
