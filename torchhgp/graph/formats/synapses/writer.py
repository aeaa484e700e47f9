"""Write a graph as a synapse list, if it reads back the same."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import Bundles, Contents
from torchhgp.graph.formats import losses, sheets, streams
from torchhgp.graph.formats.synapses.ids import reads_as_names
from torchhgp.graph.formats.text import joined
from torchhgp.graph.storage import bundling

HEADER = ["pre", "post", "rate"]


def encode(path: Path, contents: Contents) -> Iterator[bytes]:
    bundles, names = contents.bundles, contents.node_names
    losses.refuse(
        path, losses.no_source(bundles), losses.several_sources(bundles), losses.node_sizes(bundles)
    )
    losses.refuse(path, *_unlisted(bundles, names))
    delimiter = "\t" if streams.extension(path) == ".tsv" else ","
    cells = range(len(bundles.node_sizes)) if names is None else map(sheets.to_cell, names)
    vocabulary = [*map(("{}" + delimiter).format, cells), *map("{!r}\n".format, bundles.weights.tolist())]
    runs = (_synapses(bundles, edges) for edges in bundling.edge_runs(bundles))
    rows = joined(vocabulary, map(np.ravel, runs if names is None else _in_naming_order(list(runs))))
    return chain([delimiter.join(HEADER).encode() + b"\n"], rows)


def _unlisted(bundles: Bundles, names: tuple[str, ...] | None) -> list[str | None]:
    """What no list of synapses can say, of a graph whose edges have one source each."""
    axons = np.bincount(bundles.sources, minlength=len(bundles.node_sizes))
    isolated = axons == 0
    isolated[bundles.destinations] = False
    if names is None:  # a gap in the numbers still is a node
        isolated = np.logical_and.accumulate(isolated[::-1])[::-1]
    return [
        losses.among(bundling.destination_counts(bundles) == 0, "edges with no destination", "edge"),
        losses.among(axons > 1, "the separate edges of one source", "node"),
        losses.among(isolated, "nodes with no synapse", "node"),
        "that its ids are names, since they read as numbers" if names and not reads_as_names(names) else None,
    ]


def _synapses(bundles: Bundles, edges: slice) -> np.ndarray:
    """A row for each synapse: pre, post, and the number of nodes plus its edge."""
    destinations = bundling.destination_rows(bundles, edges)
    edge = np.repeat(np.arange(edges.start, edges.stop, dtype=np.int32), np.diff(destinations.offsets))
    return np.stack([bundles.sources[edge], destinations.ids, len(bundles.node_sizes) + edge], axis=1)


def _in_naming_order(runs: list[np.ndarray]) -> list[np.ndarray]:
    """Order synapses so that names first appear in node order, as they did in the file that was read.

    There each node came either beside an earlier node, or as the pre of the node after it.
    """
    if not runs:
        return runs
    synapses = np.concatenate(runs)
    pre, post = synapses[:, 0], synapses[:, 1]
    order = np.argsort(2 * np.maximum(pre, post) + (pre + 1 != post), kind="stable")
    return np.array_split(synapses[order], len(runs))
