"""The table of the limits on a part. The search, the scorer, messages, flags and reports all read it."""

import enum
from typing import Any, NamedTuple

UNLIMITED = 2**62  # It is above any count, and the sum of two smaller numbers still fits 64 bits.
ROUNDING = 1e-9  # A count in floats may pass its limit by this share, as 3 × 0.1 passes 0.3.


class Kind(enum.Enum):
    """How a limit is counted, which decides how the search keeps it."""

    SUM = "a sum over the part's nodes"
    DISTINCT = "distinct edges, each of which counts once however many of the part's nodes it touches"
    MEMORY = "nearly a sum over the part's nodes, which is a little more where they share few inputs"
    ROUTES = "a count that depends on the other parts too, so that no single move can check it"


class Limit(NamedTuple):
    """One limit on a part: a row of `PART_LIMITS`.

    Attributes:
        name: the field of `Constraints` and, with hyphens, the flag.
        attribute: the attribute of a `Partition` that holds each part's count.
        kind: how it is counted.
        unit: what it counts, in the words for any hypergraph.
        chip_unit: the same in the words for a spiking network.
        meaning: the help text of its flag.
        layer_remedy: the advice for a layer whose neurons each break the limit alone.
        adds_up: whether nodes with the same inputs each add to the count. If not, they share most of it.
        whole: whether its counts are whole numbers.
        amount_format: how a message puts a count and its unit together.
    """

    name: str
    attribute: str
    kind: Kind
    unit: str
    chip_unit: str
    meaning: str
    layer_remedy: str = ""
    adds_up: bool = True
    whole: bool = True
    amount_format: str = "{count} {unit}"

    def amount(self, count: str, unit: str) -> str:
        """A count with its unit, such as "12 routes" or "size 12"."""
        return self.amount_format.format(count=count, unit=unit)


_NARROWER_LAYER = "Prune the layer, or give it fewer input channels."
_ROWS = (
    Limit(
        name="max_size",
        attribute="sizes",
        kind=Kind.SUM,
        unit="units of node size",
        chip_unit="neurons",
        meaning="the sum of node sizes (neurons) in a part",
        amount_format="size {count}",
    ),
    Limit(
        name="max_inbound",
        attribute="inbound",
        kind=Kind.DISTINCT,
        unit="inbound edges",
        chip_unit="inbound axons",
        meaning="distinct edges (axons) with a destination in a part",
        layer_remedy=_NARROWER_LAYER,
        adds_up=False,
    ),
    Limit(
        name="max_outbound",
        attribute="outbound",
        kind=Kind.DISTINCT,
        unit="outbound edges",
        chip_unit="outbound axons",
        meaning="distinct edges with a source in a part",
    ),
    Limit(
        name="max_incident",
        attribute="incident",
        kind=Kind.DISTINCT,
        unit="incident edges",
        chip_unit="incident axons",
        meaning="distinct edges with any pin in a part",
        layer_remedy=_NARROWER_LAYER,
        adds_up=False,
    ),
    Limit(
        name="max_synapses",
        attribute="synapses",
        kind=Kind.SUM,
        unit="destination pins",
        chip_unit="synapses",
        meaning="destination pins (synapses) in a part",
        layer_remedy=_NARROWER_LAYER,
    ),
    Limit(
        name="max_routes",
        attribute="routes",
        kind=Kind.ROUTES,
        unit="routes",
        chip_unit="routes",
        meaning="pairs of an edge that starts in a part and a part that it reaches",
        layer_remedy="Prune the layers that it feeds, or make them smaller.",
    ),
    Limit(
        name="max_work",
        attribute="work",
        kind=Kind.SUM,
        unit="units of work",
        chip_unit="synaptic operations a step",
        meaning="synaptic operations a step in a part: for each destination pin, its edge's rate",
        layer_remedy="Prune the layer, or lower the rates of its inputs.",
        whole=False,
    ),
    Limit(
        name="max_memory",
        attribute="memory",
        kind=Kind.MEMORY,
        unit="bytes of memory",
        chip_unit="bytes of memory",
        meaning="bytes in a part, in the chip's layout; without a chip, those of its weights",
        layer_remedy="Prune the layer, or give it fewer input channels or fewer weight_bits.",
        adds_up=False,
    ),
)
PART_LIMITS = {limit.name: limit for limit in _ROWS}
LIMITS = (*PART_LIMITS, "max_parts")  # These are the names of all limits of `Constraints`.


def figure(count: Any) -> str:
    """A count or a limit as messages show it: with commas, and a float to ten digits."""
    return f"{count:,.10g}" if isinstance(count, float) else f"{count:,}"
