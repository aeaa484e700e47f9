"""What the heading of a column says: the words that databases, simulators and data frames use."""

import re
from collections.abc import Sequence, Set
from functools import lru_cache

PRE = {"pre", "presyn", "presynaptic", "source", "sources", "src", "from", "sender", "origin", "upstream"}
POST = {"post", "postsyn", "postsynaptic", "target", "targets", "tgt", "dst", "dest", "destination", "to"}
POST |= {"receiver", "downstream"}
NEURON = {"id", "ids", "gid", "idx", "index", "name", "neuron", "cell", "node", "body", "root", "pt"}
DATABASE = {"body", "bodyid", "root", "rootid", "skid", "skeleton", "seg", "segid", "segment"}
NUMBERING = {"nr", "no", "num", "number", "label", "key", "vertex", "unit", "neurons", "nodes", "global"}
RATE = {"rate", "rates", "hz", "frequency", "freq"}
RATE_FILLERS = {"spike", "spiking", "firing", "mean", "avg", "average", "in", "of"}
STRENGTH = {"weight", "weights", "w", "strength", "efficacy", "conductance", "delay", "count", "synapses"}
LAYER = {"population", "pop", "layer", "group", "ensemble"}
LOCATION = {"chip", "tile", "board", "die", "wafer", "rack", "device", "quad", "socket", "host"}  # of a core

_TOTAL = re.compile(r"All|(?i:(?:grand ?|sub)?totals?|sum|mean|average|count|gesamt|summe)\s*:?")


@lru_cache(1 << 12)
def words_of(cell: str) -> frozenset[str]:
    """The words of a heading, in lower case and without units: `bodyId_pre (n)` has three."""
    without_units = re.sub(r"[(\[].*", "", cell)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_units)
    return frozenset(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def columns_with(header: Sequence[str], keywords: Set[str], fillers: Set[str]) -> list[int]:
    """The columns whose heading has one of the `keywords`, and whose other words are all `fillers`."""
    allowed = keywords | fillers
    # Splitting at capitals finds bodyIdPre, and not splitting finds pRE.
    return [
        at
        for at, cell in enumerate(header)
        if any(words & keywords and words <= allowed for words in (words_of(cell), words_of(cell.lower())))
    ]


def is_index_heading(heading: str) -> bool:
    """Whether this is what pandas and R put above their row labels."""
    return heading.casefold() in ("", "unnamed: 0", "row.names", "...1")


def is_layer_heading(heading: str) -> bool:
    return bool(columns_with([heading], LAYER, {"name", "id", "label", "index", "idx"}))


def location_columns(header: Sequence[str]) -> list[int]:
    """The columns that say where a core is, such as `chip` and `tile_x`, but not `neuron_on_chip`."""
    others = {"core", "neuron", "node", "slot"}
    all_words = [words_of(cell) | words_of(cell.lower()) for cell in header]
    return [at for at, words in enumerate(all_words) if words & LOCATION and not words & others]


def is_total(cell: str) -> bool:
    """Whether this is how spreadsheets and pandas label a row or a column that sums up the others."""
    return bool(_TOTAL.fullmatch(cell))


def is_numbered(header: list[str]) -> bool:
    """Whether these are the headings that pandas and R make up: 0, 1, 2; V1, V2, V3; or X1, X2, X3."""
    cells = header[1:] if is_index_heading(header[0]) else header
    series = (("", 0), ("V", 1), ("X", 1))
    return len(cells) > 1 and any(
        all(cell == f"{stem}{at}" for at, cell in enumerate(cells, start)) for stem, start in series
    )
