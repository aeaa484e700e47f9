"""Read the column of a synapse list that gives each neuron's rate."""

import warnings

import numpy as np

from torchhgp.graph.bundles import MAX_TOTAL_WEIGHT
from torchhgp.graph.formats.synapses.columns import SynapseColumns
from torchhgp.graph.formats.text.spreadsheets import decimal_numbers
from torchhgp.graph.formats.text.table import Table, quote
from torchhgp.graph.storage.arrays import first_true
from torchhgp.kernels.reading.scanner_host import EMPTY

WEIGHTS_REMEDY = "If this column holds the synapses' strengths, call it `weight` in a header."


def read_rates(
    table: Table, columns: SynapseColumns, pre: np.ndarray, num_nodes: int, is_guess: bool
) -> np.ndarray:
    """Each neuron's rate, which any one of its rows may give. It is NaN for a neuron that is never `pre`.

    `is_guess` means that neither a header nor the user has said that the column holds rates.
    """
    if columns.rate is None:
        return np.ones(num_nodes)
    codes = table.column(columns.rate)
    values = decimal_numbers(table, codes, columns.preview.delimiter)
    is_given = codes != EMPTY
    rates = np.full(num_nodes, np.nan)
    rates[pre[is_given]] = values[is_given]
    row_rates = rates[pre]
    differs = is_given & (values != row_rates)
    if is_guess and differs.any() and np.isfinite(values).all() and _varies_by_synapse(pre, differs):
        warnings.warn(
            f"{table.path}: the third column differs among the rows of one neuron, so it is taken for a "
            "weight and ignored, and all rates are 1. A header such as pre,post,weight says so.",
            stacklevel=2,
        )
        return np.ones(num_nodes)
    limit = MAX_TOTAL_WEIGHT / max(1, num_nodes)
    if (row := first_true(is_given & ~((values >= 0) & (values <= limit)))) is not None:
        rule = f"Rates are finite numbers, zero or more. {WEIGHTS_REMEDY}"
        if limit < values[row] < np.inf:
            rule = f"That is too large: in this graph the limit is {limit:.3g}. Scale the rates down."
        raise table.fault(row, f"the rate is {quote(table.spell(codes[row]))}. {rule}")
    if (row := first_true(np.isnan(row_rates))) is not None:
        neuron = quote(table.row(row)[columns.pre])
        raise table.fault(row, f"neuron {neuron} has no rate. Give one, or drop the column.")
    if (row := first_true(differs)) is not None:
        own_rows = np.flatnonzero(is_given & (pre == pre[row]))
        first = own_rows[0]
        other = own_rows[(values[own_rows] != values[first]).argmax()]
        raise table.fault(
            other,
            f"neuron {quote(table.row(row)[columns.pre])} has two rates: {table.spell(codes[other])} here, "
            f"and {table.spell(codes[first])} on line {table.lines[first]}. A rate belongs to the neuron "
            f"pre. {WEIGHTS_REMEDY}",
        )
    return rates + 0.0  # This turns −0.0 into 0.0.


def _varies_by_synapse(pre: np.ndarray, differs: np.ndarray) -> bool:
    """Whether most neurons with several rows have several values. A single such neuron may be a mistake."""
    num_varying = np.count_nonzero(np.bincount(pre[differs]))
    return bool(num_varying > 1 and 2 * num_varying > np.count_nonzero(np.bincount(pre) > 1))
