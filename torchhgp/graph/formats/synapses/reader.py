"""Read a synapse list: find its columns, then its rows, ids, directions and rates."""

import re
from pathlib import Path

import numpy as np

from torchhgp.graph.bundles import Contents
from torchhgp.graph.formats.matrices import adjacency, matrix_market
from torchhgp.graph.formats.synapses.columns import ColumnChoice, SynapseColumns, find_columns, preview_list
from torchhgp.graph.formats.synapses.directions import directed_synapses, find_direction_columns
from torchhgp.graph.formats.synapses.ids import IdHints, read_ids
from torchhgp.graph.formats.synapses.populations import find_scope_columns, separate_populations
from torchhgp.graph.formats.synapses.rates import read_rates
from torchhgp.graph.formats.synapses.skipped_rows import synapse_rows
from torchhgp.graph.formats.synapses.writer import HEADER
from torchhgp.graph.formats.text.encoding import read_text
from torchhgp.graph.formats.text.preview import ROW
from torchhgp.graph.formats.text.spreadsheets import require_width
from torchhgp.graph.storage import bundling
from torchhgp.graph.storage.arrays import first_true

_ATTRIBUTES = re.compile(rb"(?m)[ \t,]\{(?:'.*)?\}$")  # NetworkX ends each row with a dict of these.


def read(
    path: Path,
    encoding: str | None = None,
    pre_column: ColumnChoice = None,
    post_column: ColumnChoice = None,
    rate_column: ColumnChoice = None,
    names: bool | None = None,
) -> Contents:
    """Read a `.csv` or `.tsv` file. Unless the user names columns, it may turn out to hold a matrix."""
    text = read_text(path, encoding)
    choices = {"pre": pre_column, "post": post_column, "rate": rate_column}
    if matrix_market.has_banner(text.data):
        if any(choices.values()):
            raise text.fault(1, "this is a Matrix Market file, which has no columns to name. Leave them out.")
        return matrix_market.parse(text)
    first_row = ROW.search(text.data)
    if first_row and _ATTRIBUTES.search(first_row[0]):
        text = text._replace(data=_ATTRIBUTES.sub(b"", text.data))
    preview = preview_list(text, choices)
    may_be_matrix = preview.header is None and not any(choices.values())
    if may_be_matrix and (matrix := adjacency.read_if_matrix(preview)):
        return matrix
    return _parse(find_columns(preview, choices), names, rate_is_chosen=rate_column is not None)


def _parse(columns: SynapseColumns, are_names: bool | None, rate_is_chosen: bool) -> Contents:
    preview = columns.preview
    directions = find_direction_columns(columns)
    scopes = find_scope_columns(columns)
    wanted = [columns.pre, columns.post, columns.rate or 0]
    table = preview.scan_body(wanted + directions.kinds + directions.junctions + scopes.positions)
    require_width(table, columns.width)
    table, codes = synapse_rows(table, columns)

    has_header = preview.header is not None
    hints = IdHints(are_names, has_header, preview.header == HEADER, columns.is_from_database)
    ids, node_names = read_ids(table, codes, preview.delimiter, hints)
    ids, node_names = separate_populations(table, preview.header or [], ids, node_names, scopes)
    num_nodes = int(ids.max(initial=-1)) + 1

    pre, post = np.ascontiguousarray(directed_synapses(table, ids, directions).T)
    listed_pre, returning_pre = np.split(pre, [table.num_rows])
    rates = read_rates(table, columns, listed_pre, num_nodes, is_guess=not (rate_is_chosen or has_header))
    if (at := first_true(np.isnan(rates[returning_pre]))) is not None:
        row = int((ids[:, 1] == returning_pre[at]).argmax())
        message = "this row's post sends through a two-way junction, but has no rate. List that way too."
        raise table.fault(row, message)
    return Contents(bundling.from_synapses(pre, post, rates), node_names=node_names)
