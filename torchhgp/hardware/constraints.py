"""The limits that every part must keep, and the named sets of them."""

import enum
import math
import numbers
import operator
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from torchhgp.errors import InputError
from torchhgp.hardware.chip_files import read_chip, refuse_unknown
from torchhgp.hardware.chips import CHIPS, Chip, LegacyChip

UNLIMITED = 2**62  # above any count, and two of them less one still add up in 64 bits
ROUNDING = 1e-9  # a count that is no whole number may pass its limit by this share, as 3 × 0.1 passes 0.3


class Kind(enum.Enum):
    """How a limit is counted, which decides how the search keeps it."""

    SUM = "a sum over the part's nodes, whose terms `scoring/node_loads.py` gives"
    DISTINCT = "distinct edges, which the kernels count over bundles"
    ROUTES = "it depends on the other parts too, so no single move can check it"


class Limit(NamedTuple):
    """One limit on a part."""

    name: str  # the field of `Constraints`, and with hyphens the flag
    attribute: str  # the per-part array of a result that it applies to
    kind: Kind
    unit: str  # what it counts, in any hypergraph
    chip_unit: str  # the same in a spiking network
    meaning: str
    layer_remedy: str = ""  # for a layer whose neurons each break it alone
    whole: bool = True  # whether its counts are whole numbers

    @property
    def adds_up(self) -> bool:
        """Whether nodes with the same inputs each add their own need to it, and do not share one."""
        return self.kind is not Kind.DISTINCT or self.name == "max_outbound"

    def amount(self, figure: str, unit: str) -> str:
        """Such as "12 routes"."""
        return f"size {figure}" if self.name == "max_size" else f"{figure} {unit}"


def figure(count: Any) -> str:
    """A count or a limit, for a message."""
    return f"{count:,.10g}" if isinstance(count, float) else f"{count:,}"


_NARROWER = "Prune the layer, or give it fewer input channels."
# The one table of limits. The search, the scorer, the lower bound, messages, flags and reports all read it.
# fmt: off
PART_LIMITS = {limit.name: limit for limit in (
    Limit("max_size", "sizes", Kind.SUM, "units of node size", "neurons",
          "the sum of node sizes (neurons) in a part"),
    Limit("max_inbound", "inbound", Kind.DISTINCT, "inbound edges", "inbound axons",
          "distinct edges (axons) with a destination in a part", _NARROWER),
    Limit("max_outbound", "outbound", Kind.DISTINCT, "outbound edges", "outbound axons",
          "distinct edges with a source in a part"),
    Limit("max_incident", "incident", Kind.DISTINCT, "incident edges", "incident axons",
          "distinct edges with any pin in a part", _NARROWER),
    Limit("max_synapses", "synapses", Kind.SUM, "destination pins", "synapses",
          "destination pins (synapses) in a part", _NARROWER),
    Limit("max_routes", "routes", Kind.ROUTES, "routes", "routes",
          "pairs of an edge that starts in a part and a part that it reaches",
          "Prune the layers that it feeds, or make them smaller."),
    Limit("max_work", "work", Kind.SUM, "units of work", "synaptic operations a step",
          "synaptic operations a step in a part: for each destination pin, its edge's rate",
          "Prune the layer, lower the rates of its inputs, or raise max_work.", whole=False),
)}
# fmt: on
LIMITS = (*PART_LIMITS, "max_parts")


@dataclass(frozen=True, repr=False)
class Constraints:
    """What one part may hold, and how many parts there may be. `None` means no limit.

    Attributes:
        max_size: the sum of node sizes.
        max_inbound: distinct edges with a destination in the part.
        max_outbound: distinct edges with a source in the part.
        max_incident: distinct edges with any pin in the part.
        max_synapses: destination pins in the part.
        max_routes: pairs of an edge with a source in the part and a part with one of its destinations.
        max_parts: the parts of the whole result.
        max_work: synaptic operations a step: for each destination pin in the part, its edge's weight.
        chip: the chip that the limits came from. It gives the mesh and the costs, and limits nothing.
    """

    max_size: int | None = None
    max_inbound: int | None = None
    max_outbound: int | None = None
    max_incident: int | None = None
    max_synapses: int | None = None
    max_routes: int | None = None
    max_parts: int | None = None
    max_work: float | None = field(default=None, kw_only=True)
    chip: Chip | None = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in self.limits().items():
            whole = name not in PART_LIMITS or PART_LIMITS[name].whole
            object.__setattr__(self, name, (_positive_integer if whole else _positive_number)(name, value))
        if isinstance(self.chip, LegacyChip):
            object.__setattr__(self, "chip", self.chip.as_chip())
        if self.chip is not None and not isinstance(self.chip, Chip):
            raise InputError(f"chip is {self.chip!r}. To use a chip, pass its name in place of Constraints.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        return f"Constraints({', '.join(f'{name}={value}' for name, value in self.limits().items())})"

    def limits(self) -> dict[str, Any]:
        """The limits that are set, by name."""
        return {name: getattr(self, name) for name in LIMITS if getattr(self, name) is not None}

    def part_limits(self) -> dict[str, Any]:
        """The limits on one part that are set, by name, each as its `capacity`."""
        return {name: self.capacity(name) for name in self.limits() if name in PART_LIMITS}

    def capacity(self, name: str) -> Any:
        """A limit as a number that fits 64 bits: `UNLIMITED` where it is not set."""
        if isinstance(getattr(self, name), float):
            return getattr(self, name)
        return min(getattr(self, name) or UNLIMITED, UNLIMITED)

    def ceiling(self, name: str) -> Any:
        """The largest count that keeps a limit: its `capacity`, with room for a float's rounding."""
        capacity = self.capacity(name)
        return capacity * (1 + ROUNDING) if isinstance(capacity, float) else capacity

    def chips_for(self, num_parts: int) -> int | None:
        """How many chips hold `num_parts` cores, or `None` without a chip of known size."""
        if self.chip is None or self.chip.cores is None:
            return None
        return -(-num_parts // self.chip.cores)


def _positive_integer(name: str, value: Any) -> int:
    try:
        whole = operator.index(value)
    except TypeError:
        whole = int(float(value)) if isinstance(value, numbers.Real) and float(value).is_integer() else 0
    if whole < 1 or isinstance(value, bool):
        raise InputError(f"{name} is {value!r}. Give a whole number of at least 1, or None for no limit.")
    return whole


def _positive_number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {value!r}. Give a finite number above 0, or None for no limit.")
    return number


def _of_chip(chip: Chip) -> Constraints:
    refuse_unknown(chip.limits, LIMITS, "among the chip's limits")
    return Constraints(**chip.limits, chip=chip)


NAMED = {
    "small": Constraints(1024, 4096),
    "large": Constraints(4096, 65_536),
    **{name: _of_chip(chip) for name, chip in CHIPS.items()},
}
ConstraintsLike: TypeAlias = Constraints | Chip | str | os.PathLike[str]


def resolve(constraints: ConstraintsLike) -> Constraints:
    """The `Constraints` itself, or those of a `Chip`, of a name, or of a chip's `.toml` file."""
    if isinstance(constraints, Constraints):
        return constraints
    if isinstance(constraints, Chip):
        return _of_chip(constraints)
    if isinstance(constraints, str) and constraints.lower() in NAMED:
        return NAMED[constraints.lower()]
    if isinstance(constraints, str | os.PathLike) and Path(constraints).suffix.lower() == ".toml":
        try:
            return _of_chip(read_chip(Path(constraints)))
        except InputError as error:
            raise InputError(f"Chip file {os.fspath(constraints)}: {error}") from None
    raise InputError(
        f"No chip or set of limits is called {constraints!r}. "
        f"Give one of {', '.join(NAMED)}, a torchhgp.Constraints, a torchhgp.Chip, or a chip's .toml file."
    )
