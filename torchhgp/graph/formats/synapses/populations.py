"""Synapse lists whose ids count anew in each population, as those of PyNN and Brian do."""

import warnings

import numpy as np

from torchhgp.graph.formats.synapses.columns import SynapseColumns
from torchhgp.graph.formats.text.headings import POST, PRE, columns_with, words_of
from torchhgp.graph.formats.text.table import Table

_POPULATION = {"population", "pop", "layer", "group"}


def find_population_columns(columns: SynapseColumns) -> list[int]:
    """The columns of pre's population and of post's. The list is empty unless both are there."""
    header = columns.preview.header or []
    found = []
    for side in (PRE, POST):
        candidates = columns_with(header, _POPULATION, side | {"name", "id"})
        found += [at for at in candidates if at in columns.others and words_of(header[at]) & side][:1]
    return found if len(found) == 2 else []


def separate_populations(
    table: Table, ids: np.ndarray, names: tuple[str, ...] | None, population_columns: list[int]
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """`ids` and `names` as they are, unless an id is in several populations: then each pair is a node."""
    if not population_columns or not ids.size:
        return ids, names
    populations = np.stack([table.column(at) for at in population_columns], axis=1)
    population_of_id = np.empty(ids.max() + 1, np.int32)
    population_of_id[ids] = populations
    if np.array_equal(population_of_id[ids], populations):
        return ids, names
    pairs = populations.astype(np.int64) << 32 | ids
    distinct, first_positions, numbers = np.unique(pairs, return_index=True, return_inverse=True)
    order = first_positions.argsort()
    labels = names or range(len(population_of_id))
    names = tuple(
        f"{table.spell(pair >> 32)}/{labels[pair & 0xFFFFFFFF]}" for pair in distinct[order].tolist()
    )
    warnings.warn(
        f"{table.path} has one id in several populations, so its nodes are named by both, such as "
        f"{names[0]!r}. If each id is one neuron, delete the columns of populations.",
        stacklevel=2,
    )
    return order.argsort().astype(np.int32)[numbers].reshape(ids.shape), names
