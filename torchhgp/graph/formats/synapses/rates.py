"""The column of a synapse list that gives each neuron's rate."""

import warnings

import numpy as np

from torchhgp.graph.bundles import MOST_TOTAL_WEIGHT
from torchhgp.graph.formats import sheets
from torchhgp.graph.formats.synapses.columns import Columns
from torchhgp.graph.formats.table import Table, first, shown
from torchhgp.kernels.reading.scanner_host import EMPTY

AS_WEIGHTS = "If this column holds the synapses' strengths, call it `weight` in a header."


def read_rates(table: Table, columns: Columns, pre: np.ndarray, num_nodes: int, assumed: bool) -> np.ndarray:
    """Each neuron's rate, which one of its rows is enough to give: NaN for a neuron with no row.

    `assumed`: neither a header nor the user has said that the column holds rates.
    """
    if columns.rate is None:
        return np.ones(num_nodes)
    codes = table.column(columns.rate)
    values = table.values(codes, sheets.decimal_mark(table, codes, columns.layout.delimiter))
    given = codes != EMPTY
    rates = np.full(num_nodes, np.nan)
    rates[pre[given]] = values[given]
    row_rates = rates[pre]
    differs = given & (values != row_rates)
    if assumed and differs.any() and np.isfinite(values).all() and _varies_by_synapse(pre, differs):
        warnings.warn(
            f"{table.text.path}: the third column differs among the rows of one neuron, so it is taken for a "
            "weight and ignored, and all rates are 1. A header such as pre,post,weight says so.",
            stacklevel=2,
        )
        return np.ones(num_nodes)
    most = MOST_TOTAL_WEIGHT / max(1, num_nodes)
    for row in first(given & ~((values >= 0) & (values <= most))):
        rule = f"Rates are finite numbers, zero or more. {AS_WEIGHTS}"
        if most < values[row] < np.inf:
            rule = f"That is too large: in this graph the limit is {most:.3g}. Scale the rates down."
        raise table.fault(row, f"the rate is {shown(table.spell(codes[row]))}. {rule}")
    for row in first(np.isnan(row_rates)):
        raise table.fault(
            row, f"neuron {shown(table.row(row)[columns.pre])} has no rate. Give one, or drop the column."
        )
    for row in first(differs):
        own = np.flatnonzero(given & (pre == pre[row]))
        other = own[(values[own] != values[own[0]]).argmax()]
        raise table.fault(
            other,
            f"neuron {shown(table.row(row)[columns.pre])} has two rates: {table.spell(codes[other])} here, "
            f"and {table.spell(codes[own[0]])} on line {table.lines[own[0]]}. A rate belongs to the neuron "
            f"pre. {AS_WEIGHTS}",
        )
    return rates + 0.0


def _varies_by_synapse(pre: np.ndarray, differs: np.ndarray) -> bool:
    """Whether most neurons with several rows have several values. One such neuron may be a slip."""
    varying = np.count_nonzero(np.bincount(pre[differs]))
    return bool(varying > 1 and 2 * varying > np.count_nonzero(np.bincount(pre) > 1))
