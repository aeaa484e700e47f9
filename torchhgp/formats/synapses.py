"""`.csv` and `.tsv`: one synapse a row, as `pre,post[,rate]`."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from torchhgp.bundles import MOST_TOTAL_WEIGHT, Bundles, Contents
from torchhgp.formats import losses, sheets, streams
from torchhgp.formats.scanner import EMPTY
from torchhgp.formats.synapse_columns import Column, Columns, find_columns
from torchhgp.formats.synapse_ids import read_ids, reads_as_names
from torchhgp.formats.table import Table, first, shown
from torchhgp.formats.text import joined, read_text
from torchhgp.storage import bundling
from torchhgp.storage.rows import group


def read(
    path: Path,
    encoding: str | None = None,
    pre_column: Column = None,
    post_column: Column = None,
    rate_column: Column = None,
    names: bool | None = None,
) -> Contents:
    text = read_text(path, encoding)
    columns = find_columns(text, {"pre": pre_column, "post": post_column, "rate": rate_column})
    table = columns.layout.body(text, [columns.pre, columns.post, columns.rate or 0])
    sheets.require_width(table, columns.width)
    table, codes = _id_codes(table, columns)
    ids, node_names = read_ids(table, codes, columns.layout.delimiter, names)
    num_nodes = int(ids.max(initial=-1)) + 1
    pre, post = np.ascontiguousarray(ids.T)
    rates = (
        np.ones(num_nodes) if columns.rate is None else _rates(table, columns.rate, columns, pre, num_nodes)
    )
    return Contents(bundling.from_targets(group(pre, post, num_nodes), rates), node_names=node_names)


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
    return chain([delimiter.join(["pre", "post", "rate\n"]).encode()], rows)


def _id_codes(table: Table, columns: Columns) -> tuple[Table, np.ndarray]:
    """The rows without repeats of the header, which joined files have, and their pre and post."""
    codes = np.stack([table.column(columns.pre), table.column(columns.post)], axis=1)
    if header := columns.layout.header:
        titles = [header[columns.pre], header[columns.post]]
        if all(title in table.words for title in titles):
            pre, post = (-1 - table.words.index(title) for title in titles)
            kept = (codes[:, 0] != pre) | (codes[:, 1] != post)
            if not kept.all():
                return table.keeping(kept), codes[kept]
    return table, codes


def _rates(table: Table, column: int, columns: Columns, pre: np.ndarray, num_nodes: int) -> np.ndarray:
    """Each neuron's rate. One row of a neuron is enough to give it."""
    codes = table.column(column)
    values = table.values(codes, sheets.decimal_mark(table, codes, columns.layout.delimiter))
    given = codes != EMPTY
    for row in first(given & ~((values >= 0) & (values <= MOST_TOTAL_WEIGHT / max(1, num_nodes)))):
        raise table.fault(
            row, f"the rate is {shown(table.spell(codes[row]))}. Rates are finite numbers, zero or more."
        )
    rates = np.full(num_nodes, np.nan)
    rates[pre[given]] = values[given]
    row_rates = rates[pre]
    for row in first(np.isnan(row_rates)):
        raise table.fault(
            row, f"neuron {shown(table.row(row)[columns.pre])} has no rate. Give one, or drop the column."
        )
    for row in first(given & (values != row_rates)):
        own = np.flatnonzero(given & (pre == pre[row]))
        other = own[(values[own] != values[own[0]]).argmax()]
        raise table.fault(
            other,
            f"neuron {shown(table.row(row)[columns.pre])} has two rates: {table.spell(codes[other])} here, "
            f"and {table.spell(codes[own[0]])} on line {table.lines[own[0]]}. A rate belongs to the neuron "
            "pre. If this column holds the synapses' strengths, call it `weight` in a header.",
        )
    return rates + 0.0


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
