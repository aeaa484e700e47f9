"""The limits that every part must keep, and the named sets of them."""

import numbers
import operator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from torchhgp.errors import InputError

UNLIMITED = 2**62  # above any count, and two of them less one still add up in 64 bits


class Limit(NamedTuple):
    """The words for one limit on a part."""

    attribute: str  # the per-part array of a result that it applies to
    unit: str  # what it counts, in any hypergraph
    chip_unit: str  # the same in a spiking network


PART_LIMITS = {
    "max_size": Limit("sizes", "units of node size", "neurons"),
    "max_inbound": Limit("inbound", "inbound edges", "inbound axons"),
    "max_outbound": Limit("outbound", "outbound edges", "outbound axons"),
    "max_incident": Limit("incident", "incident edges", "incident axons"),
    "max_synapses": Limit("synapses", "destination pins", "synapses"),
    "max_routes": Limit("routes", "routes", "routes"),
}
LIMITS = (*PART_LIMITS, "max_parts")


class Chip(NamedTuple):
    """A neuromorphic chip, each core of which takes one part."""

    name: str
    cores: int | None  # on one chip, where the figure is known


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
        chip: the chip that the limits came from. It serves to count chips, and limits nothing.
    """

    max_size: int | None = None
    max_inbound: int | None = None
    max_outbound: int | None = None
    max_incident: int | None = None
    max_synapses: int | None = None
    max_routes: int | None = None
    max_parts: int | None = None
    chip: Chip | None = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in self.limits().items():
            object.__setattr__(self, name, _positive_integer(name, value))
        if self.chip is not None and not isinstance(self.chip, Chip):
            raise InputError(f"chip is {self.chip!r}. To use a chip, pass its name in place of Constraints.")

    def __repr__(self) -> str:
        return f"Constraints({', '.join(f'{name}={value}' for name, value in self.limits().items())})"

    def limits(self) -> dict[str, int]:
        """The limits that are set, by name."""
        return {name: getattr(self, name) for name in LIMITS if getattr(self, name) is not None}

    def part_limits(self) -> dict[str, int]:
        """The limits on one part that are set, by name, each as its `capacity`."""
        return {name: self.capacity(name) for name in self.limits() if name in PART_LIMITS}

    def capacity(self, name: str) -> int:
        """A limit as a number that fits 64 bits: `UNLIMITED` where it is not set."""
        return min(getattr(self, name) or UNLIMITED, UNLIMITED)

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


# docs/chips.md gives the source of each figure, and what each model leaves out.
NAMED = {
    "small": Constraints(1024, 4096),
    "large": Constraints(4096, 65_536),
    "loihi1": Constraints(1024, 4096, max_synapses=131_072, max_routes=4096, chip=Chip("loihi1", 128)),
    "truenorth": Constraints(256, 256, chip=Chip("truenorth", 4096)),
    "tianjic": Constraints(256, 256, chip=Chip("tianjic", 156)),
    "paicore": Constraints(512, 1152, chip=Chip("paicore", None)),
}


def resolve(constraints: Constraints | str) -> Constraints:
    """The `Constraints` itself, or the one that a name stands for."""
    if isinstance(constraints, Constraints):
        return constraints
    if isinstance(constraints, str) and constraints.lower() in NAMED:
        return NAMED[constraints.lower()]
    raise InputError(
        f"No chip or set of limits is called {constraints!r}. "
        f"Give one of {', '.join(NAMED)}, or a torchhgp.Constraints."
    )
