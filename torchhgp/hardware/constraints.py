"""The limits that a result must keep, the named sets of them, and `resolve`, which takes any form of them."""

import math
import numbers
import operator
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from torchhgp.errors import InputError
from torchhgp.hardware.chip_files import read_chip, refuse_unknown_keys
from torchhgp.hardware.chips import CHIPS, Chip, KernelSharing, LegacyChip
from torchhgp.hardware.limits import LIMITS, PART_LIMITS, ROUNDING, UNLIMITED
from torchhgp.hardware.limits import Kind as Kind
from torchhgp.hardware.limits import figure as figure
from torchhgp.hardware.memory import Memory

SETTINGS = "weight_bits", "share_kernels"


@dataclass(frozen=True, repr=False)
class Constraints:
    """What one part may hold, and how many parts there may be. `None` means no limit.

    Attributes:
        max_size: the sum of node sizes.
        max_inbound: distinct edges with a destination in the part, even if their source is there too.
        max_outbound: distinct edges with a source in the part.
        max_incident: distinct edges with any pin in the part.
        max_synapses: destination pins in the part.
        max_routes: pairs of an edge with a source in the part and a part with one of its destinations,
            the part itself included.
        max_parts: the parts of the whole result.
        max_work: synaptic operations a step: for each destination pin in the part, its edge's weight.
        max_memory: the bytes that the part takes, in the layout of `memory`.
        weight_bits: the width of a weight, in place of that of the chip's layout.
        share_kernels: whether convolutions count as the chip's `sharing` stores them. It implies blocks.
        chip: the chip that the limits came from. It has the mesh, the costs, and its own rules of counting.
    """

    max_size: int | None = None
    max_inbound: int | None = None
    max_outbound: int | None = None
    max_incident: int | None = None
    max_synapses: int | None = None
    max_routes: int | None = None
    max_parts: int | None = None
    max_work: float | None = field(default=None, kw_only=True)
    max_memory: int | None = field(default=None, kw_only=True)
    weight_bits: int | None = field(default=None, kw_only=True)
    share_kernels: bool = field(default=False, kw_only=True)
    chip: Chip | None = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in self.limits().items():
            if name == "max_parts" or PART_LIMITS[name].whole:
                object.__setattr__(self, name, _positive_integer(name, value))
            else:
                object.__setattr__(self, name, _positive_number(name, value))
        if isinstance(self.chip, LegacyChip):
            object.__setattr__(self, "chip", self.chip.as_chip())
        if self.chip is not None and not isinstance(self.chip, Chip):
            raise InputError(f"chip is {self.chip!r}. To use a chip, pass its name in place of Constraints.")
        if self.weight_bits is not None:
            object.__setattr__(self, "weight_bits", self.memory.weight_bits)  # the layout checks it
        _check_sharing(self.share_kernels, self.chip)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of the first release holds a `LegacyChip`, which `__post_init__` replaces."""
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        given = self.limits() | self.settings()
        arguments = ", ".join(f"{name}={value}" for name, value in given.items())
        return f"Constraints({arguments})"

    @property
    def memory(self) -> Memory:
        """The layout in which `max_memory` counts: the chip's, with `weight_bits` if that is set."""
        layout = (self.chip and self.chip.memory) or Memory()
        return layout if self.weight_bits is None else replace(layout, weight_bits=self.weight_bits)

    @property
    def sharing(self) -> KernelSharing:
        """How the chip shares kernels. It matters only with `share_kernels`."""
        return (self.chip and self.chip.sharing) or KernelSharing()

    def settings(self) -> dict[str, Any]:
        """The fields that are set and change how limits count, by name."""
        return {name: getattr(self, name) for name in SETTINGS if getattr(self, name)}

    def limits(self) -> dict[str, Any]:
        """The limits that are set, by name."""
        return {name: getattr(self, name) for name in LIMITS if getattr(self, name) is not None}

    def part_limits(self) -> dict[str, Any]:
        """The limits on one part that are set, by name, each as its `capacity`."""
        return {name: self.capacity(name) for name in self.limits() if name in PART_LIMITS}

    def capacity(self, name: str) -> Any:
        """A limit as a number that fits 64 bits: `UNLIMITED` where it is not set."""
        limit = getattr(self, name)
        if limit is None:
            return UNLIMITED
        return limit if isinstance(limit, float) else min(limit, UNLIMITED)

    def ceiling(self, name: str) -> Any:
        """The largest count that is within a limit: its `capacity`, with room for a float's rounding."""
        capacity = self.capacity(name)
        return capacity * (1 + ROUNDING) if isinstance(capacity, float) else capacity

    def most_entries_a_route(self, num_parts: int) -> int:
        """What a route to another core may take of `max_routes`, once so many parts are placed."""
        if self.chip is None or (self.chips_for(num_parts) or 1) <= 1:
            return 1
        return self.chip.entries_between_chips

    def chips_for(self, num_parts: int) -> int | None:
        """How many chips hold `num_parts` cores, or `None` without a chip of known size."""
        if self.chip is None or self.chip.cores is None:
            return None
        return -(-num_parts // self.chip.cores)


def part_noun(constraints: Constraints) -> str:
    """What messages call a part: on a chip it is a core."""
    return "part" if constraints.chip is None else "core"


def _check_sharing(value: Any, chip: Chip | None) -> None:
    if not isinstance(value, bool):
        raise InputError(f"share_kernels is {value!r}. Give True or False.")
    if value and (chip is None or chip.sharing is None):
        subject = "limits without a chip" if chip is None else chip.name
        sharing = " or ".join(name for name, each in CHIPS.items() if each.sharing is not None)
        raise InputError(
            f"share_kernels needs a chip that can share kernels, and {subject} cannot. Leave it out, or "
            f"use {sharing}, or give your own Chip a torchhgp.KernelSharing."
        )


def _positive_integer(name: str, value: Any) -> int:
    """`value` as an `int`. A float such as 1e3 passes too."""
    try:
        whole = operator.index(value)
    except TypeError:
        is_whole_float = isinstance(value, numbers.Real) and float(value).is_integer()
        whole = int(float(value)) if is_whole_float else 0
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


def _constraints_of(chip: Chip) -> Constraints:
    refuse_unknown_keys(chip.limits, LIMITS, "among the chip's limits")
    return Constraints(**chip.limits, chip=chip)


NAMED = {
    # The paper uses these two sets of limits, which belong to no chip.
    "small": Constraints(max_size=1024, max_inbound=4096),
    "large": Constraints(max_size=4096, max_inbound=65_536),
    **{name: _constraints_of(chip) for name, chip in CHIPS.items()},
}
ConstraintsLike: TypeAlias = Constraints | Chip | str | os.PathLike[str]


def resolve(constraints: ConstraintsLike) -> Constraints:
    """The `Constraints` itself, or those of a `Chip`, of a name, or of a chip's `.toml` file."""
    if isinstance(constraints, Constraints):
        return constraints
    if isinstance(constraints, Chip):
        return _constraints_of(constraints)
    if isinstance(constraints, str) and constraints.lower() in NAMED:
        return NAMED[constraints.lower()]
    if isinstance(constraints, str | os.PathLike) and Path(constraints).suffix.lower() == ".toml":
        try:
            return _constraints_of(read_chip(Path(constraints)))
        except InputError as error:
            raise InputError(f"Chip file {os.fspath(constraints)}: {error}") from None
    raise InputError(
        f"No chip or set of limits is called {constraints!r}. "
        f"Give one of {', '.join(NAMED)}, a torchhgp.Constraints, a torchhgp.Chip, or a chip's .toml file."
    )
