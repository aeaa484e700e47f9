"""Further columns that change what a row of a synapse list means: its kind, and its populations."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from torchhgp.graph.formats.headings import POST, PRE, holding, words_of
from torchhgp.graph.formats.synapses.columns import Columns
from torchhgp.graph.formats.synapses.headers import is_wormatlas
from torchhgp.graph.formats.table import Table, to_number

_KIND = {"type", "kind", "class", "modality", "model", "category", "synapse", "connection"}
_OF_KIND = {"syn", "synaptic", "conn", "edge", "link", "junction", "contact", "interaction", "of"}
_POPULATION = {"population", "pop", "layer", "group"}

_JUNCTION = (
    r"(?:elec(?:tric(?:al)?)?|gap|gj|ej|undirected|bidirectional|two.?way)(?:.?(?:junc|syn|coupl)[a-z]*)?"
)
_TWO_WAY = re.compile(rf"(?i)(?:chem[a-z]*\W+(?:and )?)?{_JUNCTION}(?:\W+(?:and )?chem[a-z]*)?")
_COUNTS_TWO_WAY = re.compile(rf"(?i)(?:(?:is|n|num).?)?{_JUNCTION}(?:.?(?:count|weight)s?)?")
_RECEIVED = ("R", "Rp")  # in WormAtlas's list, where Neuron 1 is then post


class Extras(NamedTuple):
    kinds: list[int]  # these name each row's kind
    junctions: list[int]  # these count or flag its two-way junctions
    populations: list[int]  # of pre and of post, or neither

    @property
    def columns(self) -> list[int]:
        return [*self.kinds, *self.junctions, *self.populations]


def find_extras(columns: Columns) -> Extras:
    head, header = columns.layout.head, columns.layout.header or [""] * columns.width
    free = [at for at in range(columns.width) if at not in (columns.pre, columns.post, columns.rate)]
    titled = holding(header, _KIND, _OF_KIND)
    kinds = [
        at
        for at in free
        if at in titled
        or (
            not words_of(header[at]) & (PRE | POST)
            and any(map(_TWO_WAY.fullmatch, head.words_in(head.column(at)).values()))
        )
    ]
    sides = [
        [
            at
            for at in holding(header, _POPULATION, side | {"name", "id"})
            if at in free and words_of(header[at]) & side
        ]
        for side in (PRE, POST)
    ]
    junctions = [at for at in free if _COUNTS_TWO_WAY.fullmatch(header[at])]
    return Extras(kinds, junctions, [side[0] for side in sides] if all(sides) else [])


def directed(table: Table, ids: np.ndarray, columns: Columns, extras: Extras) -> np.ndarray:
    """The rows of `ids` as pre and post, followed by the way back of each two-way junction."""
    two_way = np.zeros(table.num_rows if extras.columns else 0, np.bool_)
    for column in extras.kinds:
        codes = table.column(column)
        words = table.words_in(codes)
        two_way |= np.isin(codes, [code for code, word in words.items() if _TWO_WAY.fullmatch(word)])
        if is_wormatlas(columns.layout.header or []):
            received = np.isin(codes, [code for code, word in words.items() if word in _RECEIVED])
            ids = np.where(received[:, None], ids[:, ::-1], ids)
    for column in extras.junctions:
        codes = table.column(column)
        two_way |= (codes > 0) | np.isin(
            codes, [code for code, word in table.words_in(codes).items() if _affirms(word)]
        )
    return np.concatenate([ids, ids[two_way, ::-1]]) if two_way.any() else ids


def by_population(
    table: Table, ids: np.ndarray, names: tuple[str, ...] | None, extras: Extras
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Where ids count anew in each population, the nodes are named `population/id`."""
    if not extras.populations or not ids.size:
        return ids, names
    populations = np.stack([table.column(at) for at in extras.populations], axis=1)
    latest = np.empty(ids.max() + 1, np.int32)
    latest[ids] = populations
    if np.array_equal(latest[ids], populations):
        return ids, names
    keys, appears, numbers = np.unique(populations.astype(np.int64) << 32 | ids, True, True)
    order = appears.argsort()
    labels = names or range(len(latest))
    names = tuple(f"{table.spell(key >> 32)}/{labels[key & 0xFFFFFFFF]}" for key in keys[order].tolist())
    warnings.warn(
        f"{table.text.path} has one id in several populations, so its nodes are named by both, such as "
        f"{names[0]!r}. If each id is one neuron, delete the columns of populations.",
        stacklevel=2,
    )
    return order.argsort().astype(np.int32)[numbers].reshape(ids.shape), names


def _affirms(word: str) -> bool:
    return word.casefold() in ("true", "t", "yes", "y") or to_number(word, ",") > 0
