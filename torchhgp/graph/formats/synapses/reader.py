"""Read a synapse list: find its columns, then its rows, ids, directions and rates."""

import re
from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats import adjacency, matrix_market, sheets
from torchhgp.graph.formats.layout import ROW
from torchhgp.graph.formats.synapses import kinds
from torchhgp.graph.formats.synapses.columns import Column, Columns, find_columns, find_header
from torchhgp.graph.formats.synapses.ids import Hints, read_ids
from torchhgp.graph.formats.synapses.rates import read_rates
from torchhgp.graph.formats.synapses.rows import synapse_rows
from torchhgp.graph.formats.synapses.writer import HEADER
from torchhgp.graph.formats.table import first
from torchhgp.graph.formats.text import Text, read_text
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.rows import group

_ATTRIBUTES = re.compile(rb"(?m)[ \t,]\{(?:'.*)?\}$")  # NetworkX ends each row with a dict


def read(
    path: Path,
    encoding: str | None = None,
    pre_column: Column = None,
    post_column: Column = None,
    rate_column: Column = None,
    names: bool | None = None,
) -> Contents:
    """Files of this name hold matrices too, which are read as such unless columns are named."""
    text, given = read_text(path, encoding), {"pre": pre_column, "post": post_column, "rate": rate_column}
    if matrix_market.has_banner(text.data):
        if any(given.values()):
            raise text.fault(1, "this is a Matrix Market file, which has no columns to name. Leave them out.")
        return matrix_market.parse(text)
    if (row := ROW.search(text.data)) and _ATTRIBUTES.search(row[0]):
        text = text._replace(data=_ATTRIBUTES.sub(b"", text.data))
    layout = find_header(text, given)
    if layout.header is None and not any(given.values()) and (matrix := adjacency.recognise(text, layout)):
        return matrix
    return _parse(text, find_columns(layout, given), names, assumes_rates=rate_column is None)


def _parse(text: Text, columns: Columns, names: bool | None, assumes_rates: bool) -> Contents:
    layout, extras = columns.layout, kinds.find_extras(columns)
    table = layout.body(text, [columns.pre, columns.post, columns.rate or 0, *extras.columns])
    sheets.require_width(table, columns.width)
    table, codes = synapse_rows(table, columns)
    hints = Hints(layout.header is not None, layout.header == HEADER, columns.is_from_database)
    ids, node_names = read_ids(table, codes, layout.delimiter, names, hints)
    ids, node_names = kinds.by_population(table, ids, node_names, extras)
    num_nodes = int(ids.max(initial=-1)) + 1
    pre, post = np.ascontiguousarray(kinds.directed(table, ids, columns, extras).T)
    rates = read_rates(
        table, columns, pre[: table.num_rows], num_nodes, assumes_rates and not hints.has_header
    )
    for back in first(np.isnan(rates[pre[table.num_rows :]])):
        row = int((ids[:, 1] == pre[table.num_rows + back]).argmax())
        raise table.fault(
            row, "this row's post sends through a two-way junction, but has no rate. List that way too."
        )
    return Contents(bundling.from_targets(group(pre, post, num_nodes), rates), node_names=node_names)
