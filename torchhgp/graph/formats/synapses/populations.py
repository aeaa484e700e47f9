"""Synapse lists whose ids count anew in each population, as those of PyNN and Brian do, or on each core."""

import warnings
from typing import NamedTuple

import numpy as np

from torchhgp.graph.formats.synapses.columns import SynapseColumns
from torchhgp.graph.formats.text import headings
from torchhgp.graph.formats.text.groups import number_groups, restarts_in_groups
from torchhgp.graph.formats.text.headings import POST, PRE, words_of
from torchhgp.graph.formats.text.table import Table, quote_row

_SCOPE = headings.LAYER | headings.LOCATION | {"core"}  # what ids may be counted within
_SCOPE_FILLERS = {"name", "id", "index", "idx", "x", "y"}
_OTHER_SCOPE = {"area", "region", "module", "type", "class"}  # These more often only describe a neuron.


class ScopeColumns(NamedTuple):
    """The columns that may say within what an id is counted. A pair has a column for pre and one for post."""

    sure_pairs: list[tuple[int, int]]  # such as pre_population and post_population
    unsure_pairs: list[tuple[int, int]]  # such as pre_area and post_area
    single: list[int]  # such as layer

    @property
    def positions(self) -> list[int]:
        return [*(at for pair in self.sure_pairs + self.unsure_pairs for at in pair), *self.single]


def find_scope_columns(columns: SynapseColumns) -> ScopeColumns:
    header = columns.preview.header or [""] * columns.width
    words = {at: words_of(header[at]) for at in columns.others}

    def pairs_with(keywords: set[str]) -> list[tuple[int, int]]:
        pre_columns, post_columns = (
            [at for at, each in words.items() if each & side and _is_scope(each - side, keywords)]
            for side in (PRE, POST)
        )
        # Sorting by the other words pairs pre_chip with post_chip, whatever the order of the columns.
        pre_columns.sort(key=lambda at: sorted(words[at] - PRE))
        post_columns.sort(key=lambda at: sorted(words[at] - POST))
        return sorted(zip(pre_columns, post_columns)) if len(pre_columns) == len(post_columns) else []

    sure_pairs = pairs_with(_SCOPE)
    paired = {at for pair in sure_pairs for at in pair}
    single_words = _SCOPE | {"projection"}
    single = [at for at in words if at not in paired and _is_scope(words[at] - PRE - POST, single_words)]
    # A database's ids are never counted anew.
    return ScopeColumns(sure_pairs, [] if columns.is_from_database else pairs_with(_OTHER_SCOPE), single)


def _is_scope(words: frozenset[str], keywords: set[str]) -> bool:
    return bool(words & keywords) and words <= keywords | _SCOPE_FILLERS


def separate_populations(
    table: Table, header: list[str], ids: np.ndarray, names: tuple[str, ...] | None, scopes: ScopeColumns
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """`ids` and `names` as they are, unless an id is in several populations: then each pair is a node."""
    if not ids.size:
        return ids, names
    populations = [_codes_of(table, pair) for pair in scopes.sure_pairs]
    if any(_has_several(ids, each) for each in populations):
        ids, names = _named_by_populations(table, ids, names, populations)
        used = quote_row([header[at] for pair in scopes.sure_pairs for at in pair])
        warnings.warn(
            f"{table.path} has one id in several populations, so its nodes are named by both, such as "
            f"{names[0]!r}. If each id is one neuron, delete the columns {used}.",
            stacklevel=2,
        )
    ignored = [at for pair in scopes.unsure_pairs if _has_several(ids, _codes_of(table, pair)) for at in pair]
    if names is None and not populations:
        ignored += [at for at in scopes.single if _restarts(ids, table.column(at))]
    if ignored:
        warnings.warn(
            f"{table.path}: equal ids are read as one neuron, though they stand beside several values of "
            f"{quote_row([header[at] for at in ignored])}. If they are different neurons, say so in two "
            "columns pre_population and post_population.",
            stacklevel=2,
        )
    return ids, names


def _codes_of(table: Table, pair: tuple[int, int]) -> np.ndarray:
    """The cells of a pair of columns, as [rows, 2]."""
    return np.stack([table.column(at) for at in pair], axis=1)


def _has_several(ids: np.ndarray, populations: np.ndarray) -> bool:
    """Whether some id stands beside several `populations`."""
    population_of_id = np.empty(ids.max() + 1, np.int32)
    population_of_id[ids] = populations
    return not np.array_equal(population_of_id[ids], populations)


def _restarts(ids: np.ndarray, labels: np.ndarray) -> bool:
    return any(restarts_in_groups(side, labels) for side in ids.T)


def _named_by_populations(
    table: Table, ids: np.ndarray, names: tuple[str, ...] | None, populations: list[np.ndarray]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Nodes that are named `population/id`, and numbered as they first appear."""
    groups = number_groups(*(each.ravel() for each in populations), ids.ravel())
    first_positions = np.unique(groups, return_index=True)[1]
    order = first_positions.argsort()
    firsts = first_positions[order]
    labels = names or range(int(ids.max()) + 1)
    pieces = [[table.spell(code) for code in each.ravel()[firsts].tolist()] for each in populations]
    pieces.append([str(labels[each]) for each in ids.ravel()[firsts].tolist()])
    nodes = order.argsort().astype(np.int32)[groups].reshape(ids.shape)
    return nodes, tuple(map("/".join, zip(*pieces)))
