"""Rows of a synapse list that do not simply go from pre to post: gap junctions, and WormAtlas's inputs."""

import re
from typing import NamedTuple

import numpy as np

from torchhgp.graph.formats.synapses.columns import SynapseColumns
from torchhgp.graph.formats.synapses.headers import is_wormatlas
from torchhgp.graph.formats.text.headings import POST, PRE, columns_with, words_of
from torchhgp.graph.formats.text.table import Table, to_number

_KIND = {"type", "kind", "class", "modality", "model", "category", "synapse", "connection"}
_KIND_FILLERS = {"syn", "synaptic", "conn", "edge", "link", "junction", "contact", "interaction", "of"}

_JUNCTION = (
    r"(?:elec(?:tric(?:al)?)?|gap|gj|ej|undirected|bidirectional|two.?way)(?:.?(?:junc|syn|coupl)[a-z]*)?"
)
_JUNCTION_CELL = re.compile(rf"(?i)(?:chem[a-z]*\W+(?:and )?)?{_JUNCTION}(?:\W+(?:and )?chem[a-z]*)?")
_JUNCTION_HEADING = re.compile(rf"(?i)(?:(?:is|n|num).?)?{_JUNCTION}(?:.?(?:count|weight)s?)?")
_RECEIVED = ("R", "Rp")  # In WormAtlas's list, rows of these kinds go from Neuron 2 to Neuron 1.


class DirectionColumns(NamedTuple):
    """The columns that say which way a row goes."""

    kinds: list[int]  # These name each row's kind, such as `chemical` or `electrical`.
    junctions: list[int]  # These count or flag each row's two-way junctions.
    is_wormatlas: bool


def find_direction_columns(columns: SynapseColumns) -> DirectionColumns:
    head = columns.preview.head
    header = columns.preview.header or [""] * columns.width
    headed_as_kind = columns_with(header, _KIND, _KIND_FILLERS)
    kinds = []
    for at in columns.others:
        is_about_neuron = words_of(header[at]) & (PRE | POST)
        names_a_junction = head.matches(head.column(at), _JUNCTION_CELL.fullmatch).any()
        if at in headed_as_kind or (names_a_junction and not is_about_neuron):
            kinds.append(at)
    junctions = [at for at in columns.others if _JUNCTION_HEADING.fullmatch(header[at])]
    return DirectionColumns(kinds, junctions, is_wormatlas(header))


def directed_synapses(table: Table, ids: np.ndarray, columns: DirectionColumns) -> np.ndarray:
    """The rows of `ids` as pre and post, followed by the way back of each two-way junction."""
    is_two_way = np.zeros(table.num_rows, np.bool_)
    for column in columns.kinds:
        codes = table.column(column)
        is_two_way |= table.matches(codes, _JUNCTION_CELL.fullmatch)
        if columns.is_wormatlas:
            is_received = table.matches(codes, lambda word: word in _RECEIVED)
            ids = np.where(is_received[:, None], ids[:, ::-1], ids)
    for column in columns.junctions:
        codes = table.column(column)
        is_two_way |= (codes > 0) | table.matches(codes, _is_true_or_positive)
    return np.concatenate([ids, ids[is_two_way, ::-1]]) if is_two_way.any() else ids


def _is_true_or_positive(word: str) -> bool:
    return word.casefold() in ("true", "t", "yes", "y") or to_number(word, ",") > 0
