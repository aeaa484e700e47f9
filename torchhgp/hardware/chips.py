"""A chip: the limits of its cores, the mesh that joins them, and what its operations cost."""

import contextlib
import numbers
import operator
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, NamedTuple

from torchhgp.errors import InputError
from torchhgp.hardware.memory import Memory

MOST_CORES = 2**31 - 1  # The id of a core must fit 32 bits.
MOST_COST = 1e100  # Any sum of such costs is still a finite float.
_FROM_MESH: Any = object()  # This is the default of `Chip.cores`, for which `None` has another meaning.


@dataclass(frozen=True)
class Mesh:
    """A grid of `width` × `height` tiles on each chip, with `cores_per_tile` cores in each tile.

    `chips` is the columns and rows of chips. With one row, cores are numbered as in SANA-FE:
    core = ((chip × width + x) × height + y) × cores_per_tile + slot, and chip = column × chips[1] + row.
    """

    width: int
    height: int
    _: KW_ONLY
    cores_per_tile: int = 1
    chips: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        for name in ("width", "height", "cores_per_tile"):
            object.__setattr__(self, name, _checked_count(name, getattr(self, name)))
        try:
            columns, rows = self.chips
        except (TypeError, ValueError):
            raise InputError(f"chips is {self.chips!r}. Give a pair: the columns and the rows.") from None
        chips = _checked_count("chips[0]", columns), _checked_count("chips[1]", rows)
        object.__setattr__(self, "chips", chips)
        if self.num_cores > MOST_CORES:
            raise InputError(
                f"The mesh has {self.num_cores:,} cores, and the limit is {MOST_CORES:,}. Check its figures."
            )

    @property
    def cores_per_chip(self) -> int:
        """The cores of one chip."""
        return self.width * self.height * self.cores_per_tile

    @property
    def num_cores(self) -> int:
        """The cores of all chips."""
        return self.cores_per_chip * self.chips[0] * self.chips[1]

    def tile_of(self, core: Any) -> tuple[Any, Any]:
        """The x and y on the whole grid of a core, or of an array of cores."""
        chip, tile = divmod(core // self.cores_per_tile, self.width * self.height)
        column, row = divmod(chip, self.chips[1])
        x, y = divmod(tile, self.height)
        return column * self.width + x, row * self.height + y


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Seconds and joules for each operation of a chip. One that is left out costs nothing.

    A core receives (`synapse`, `packet_in`) while it updates and sends (`neuron`, `spike`, `packet_out`).

    Attributes:
        synapse_time, synapse_energy: a synaptic operation.
        packet_in_time, packet_in_energy: a packet that a core receives, from itself too.
        neuron_time, neuron_energy: a neuron's update, in every step.
        spike_time, spike_energy: a spike.
        packet_out_time, packet_out_energy: a packet sent: one for each core that a spike reaches.
        hop_x_energy, hop_y_energy: a packet's hop from one tile to the next.
        barrier_time: the wait for all cores that ends a step. It is one number, or a dict from a count of
            tiles in use to the time from that count on. It is kept as rising (tiles, seconds) pairs.
    """

    synapse_time: float = 0.0
    packet_in_time: float = 0.0
    neuron_time: float = 0.0
    spike_time: float = 0.0
    packet_out_time: float = 0.0
    barrier_time: Any = 0.0
    synapse_energy: float = 0.0
    packet_in_energy: float = 0.0
    neuron_energy: float = 0.0
    spike_energy: float = 0.0
    packet_out_energy: float = 0.0
    hop_x_energy: float = 0.0
    hop_y_energy: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            check = _checked_barriers if each.name == "barrier_time" else _checked_cost
            object.__setattr__(self, each.name, check(each.name, getattr(self, each.name)))

    def barrier(self, tiles: int) -> float:
        """The time that ends a step with this many tiles in use."""
        times = [time for least_tiles, time in self.barrier_time if least_tiles <= max(tiles, 1)]
        return times[-1]


@dataclass(frozen=True, kw_only=True)
class KernelSharing:
    """How a chip stores a convolution under `share_kernels=True`. A position's channels then share an axon.

    Attributes:
        offsets: axons whose windows meet a core's neurons in the same way share a row of weights, and each
            adds an offset to the row's slots. This is how many offsets there are. None means that a core
            stores the kernel of each of its channels once, with no rows and no indices.
        route_entries: how many of a core's `max_routes` the route of such an axon takes within a chip.
        synapse_time, synapse_energy: a synaptic operation of a shared kernel. None is that of `Costs`.
    """

    offsets: int | None = None
    route_entries: int = 1
    synapse_time: float | None = None
    synapse_energy: float | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is None and each.default is None:
                continue
            if each.name.startswith("synapse"):
                object.__setattr__(self, each.name, _checked_cost(each.name, value))
            elif _checked_count(each.name, value) > MOST_CORES:
                raise InputError(f"{each.name} is {value!r}. Give a whole number up to {MOST_CORES:,}.")


@dataclass(frozen=True)
class Chip:
    """A neuromorphic chip, each core of which takes one part. Any argument for limits takes one.

    Attributes:
        name: for messages and reports.
        cores: the cores of one chip, by default those of the mesh. With `None`, results count no chips.
        limits: what one core holds: a `Constraints`, or a dict of its arguments. It is kept as a dict.
        mesh: needed to place parts without naming a mesh, and to count hops and tiles.
        costs: needed to predict time and energy.
        separate_inputs: whether a network's inputs share no core with its neurons.
        routes_by_core: whether a spike goes to every core that any neuron of its own core reaches.
        memory: how a core's memory counts toward `max_memory`. Without one, only weights count, at 8 bits.
        entries_between_chips: how many of a core's `max_routes` a route to another chip takes.
        copies_neurons: whether a neuron has only one route, and is copied for each further one. Every neuron
            then counts at least once toward `max_routes`, which is the number of neurons and copies.
        sharing: needed for `share_kernels=True`.
        wide_weights_take_neurons: whether weights of twice the default width halve `max_size`.
        checked_against, leaves_out: what the limits were checked against, and what they do not count. Each
            is a phrase that results and reports quote.
    """

    name: str
    cores: int | None = _FROM_MESH
    _: KW_ONLY
    limits: Any = field(default_factory=dict, hash=False)
    mesh: Mesh | None = None
    costs: Costs | None = None
    separate_inputs: bool = False
    routes_by_core: bool = False
    memory: Memory | None = None
    entries_between_chips: int = 1
    copies_neurons: bool = False
    sharing: KernelSharing | None = None
    wide_weights_take_neurons: bool = False
    checked_against: str = field(default="", compare=False)
    leaves_out: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or not self.name.isprintable():
            raise InputError(f"A chip's name is {self.name!r}. Give one line of text.")
        for name, kind in (("mesh", Mesh), ("costs", Costs), ("memory", Memory), ("sharing", KernelSharing)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give a torchhgp.{kind.__name__}.")
        for name in ("separate_inputs", "routes_by_core", "copies_neurons", "wide_weights_take_neurons"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give true or false.")
        for name in ("checked_against", "leaves_out"):
            if not isinstance(getattr(self, name), str) or not getattr(self, name).isprintable():
                raise InputError(f"{name} is {getattr(self, name)!r}. Give one line of text.")
        # `Constraints` imports this module, so it is recognised by a method and not by its class.
        limits = self.limits.limits() if hasattr(self.limits, "part_limits") else self.limits
        if not isinstance(limits, Mapping):
            raise InputError(
                f"limits is {limits!r}. Give a torchhgp.Constraints, or a dict of its arguments."
            )
        object.__setattr__(self, "limits", dict(limits))
        object.__setattr__(self, "cores", self._checked_cores())
        entries = _checked_count("entries_between_chips", self.entries_between_chips)
        object.__setattr__(self, "entries_between_chips", entries)

    def _checked_cores(self) -> int | None:
        on_mesh = self.mesh.cores_per_chip if self.mesh else None
        if self.cores is _FROM_MESH:
            return on_mesh
        if self.cores is None:
            return None
        cores = _checked_count("cores", self.cores)
        if on_mesh is not None and cores != on_mesh:
            raise InputError(
                f"cores is {cores:,}, but one chip of the mesh has {on_mesh:,}. Give cores={on_mesh}, or "
                "leave it out."
            )
        return cores

    def tiles_for(self, num_parts: int) -> int:
        """The fewest tiles that hold `num_parts` cores. Without a mesh, each core is a tile."""
        if self.mesh is None:
            return num_parts
        return -(-num_parts // self.mesh.cores_per_tile)


def _checked_count(name: str, value: Any) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(value) >= 1 and not isinstance(value, bool):
            return operator.index(value)
    raise InputError(f"{name} is {value!r}. Give a whole number of at least 1.")


def _checked_cost(name: str, value: Any) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if 0 <= float(value) <= MOST_COST:
                return float(value)
    unit = "joules" if name.endswith("energy") else "seconds"
    raise InputError(f"{name} is {value!r}. Give a finite number of {unit}, zero or more.")


def _checked_barriers(name: str, value: Any) -> tuple[tuple[int, float], ...]:
    """Rising (tiles, seconds) pairs, from a dict, from such pairs, or from one time for any tiles."""
    try:
        times = dict(value)
    except (TypeError, ValueError):
        times = {1: value}
    pairs = sorted(
        (_checked_count(f"A count of tiles in {name}", tiles), _checked_cost(name, time))
        for tiles, time in times.items()
    )
    if not pairs or pairs[0][0] != 1:
        raise InputError(f"{name} is {value!r}. Give the time from 1 tile on too.")
    return tuple(pairs)


# These are the figures of SANA-FE's model of Loihi, with every neuron updated in every step.
_LOIHI1_COSTS = Costs(
    synapse_time=3.8e-9,
    packet_in_time=16e-9,
    neuron_time=9.7e-9,
    spike_time=30e-9,
    packet_out_time=5.1e-9,
    barrier_time={1: 0.6e-6, 2: 1e-6, 4: 1.4e-6, 29: 1.8e-6},
    synapse_energy=35.5e-12,
    neuron_energy=72.8e-12,
    spike_energy=69.3e-12,
    packet_out_energy=111e-12,
    hop_x_energy=3e-12,
    hop_y_energy=4.2e-12,
)
_LOIHI1_MEMORY = Memory(
    widest_weight_bits=8, index_bits=6, stores_delays=True, chunk_weights=64, header_bits=10, word_bits=64
)
# docs/chips.md gives the source of each figure, and what each model leaves out.
CHIPS = {
    "loihi1": Chip(
        "loihi1",
        limits={
            "max_size": 1024,
            "max_inbound": 4096,
            "max_synapses": 131_072,
            "max_routes": 4096,
            "max_memory": 131_072,
        },
        mesh=Mesh(8, 4, cores_per_tile=4),
        memory=_LOIHI1_MEMORY,
        entries_between_chips=2,
        costs=_LOIHI1_COSTS,
        sharing=KernelSharing(offsets=256, route_entries=2, synapse_time=3.1e-9, synapse_energy=24e-12),
        checked_against="nengo-loihi 1.1.0's validator",
        leaves_out="learning, probes, or the second compartment of a neuron that resets by subtraction",
    ),
    # Intel publishes no layout. This one assumes 24 bytes of state and 8 for an axon, outgoing or inbound.
    "loihi2": Chip(
        "loihi2",
        120,
        limits={"max_size": 8192, "max_memory": 192 * 1024},
        memory=Memory(widest_weight_bits=8, neuron_bits=256, axon_bits=64, index_bits=6, stores_delays=True),
        sharing=KernelSharing(),
        checked_against="no toolchain, and its memory layout is assumed",
        leaves_out="microcode, or more than 24 bytes of state and one route a neuron",
    ),
    "truenorth": Chip(
        "truenorth",
        limits={"max_size": 256, "max_inbound": 256, "max_routes": 256},
        mesh=Mesh(64, 64),
        copies_neurons=True,
        checked_against="no toolchain, only the published figures",
        leaves_out="the few different weights that a neuron can have",
    ),
    "tianjic": Chip(
        "tianjic",
        limits={"max_size": 256, "max_inbound": 256},
        mesh=Mesh(12, 13),
        checked_against="no toolchain, only the published figures",
        leaves_out="memory or routes",
    ),
    # Not all of its cores take ordinary layers, so its chips are not counted.
    "paicore": Chip(
        "paicore",
        None,
        limits={"max_size": 512, "max_inbound": 1152},
        mesh=Mesh(32, 32),
        memory=Memory(weight_bits=1, widest_weight_bits=8),
        wide_weights_take_neurons=True,
        checked_against="the figures in PAIBox 1.3.0, for weights of 1 bit by default",
        leaves_out="cores that trade neurons for fan-in, or the padding of PAIBox's routing groups",
    ),
    # It has no mesh here, since its toolchain chooses the chips. That fills about 15 of a chip's 18 cores.
    "spinnaker1": Chip(
        "spinnaker1",
        15,
        limits={"max_size": 256},
        separate_inputs=True,
        routes_by_core=True,
        checked_against="sPyNNaker 7.4.1 on its virtual board",
        leaves_out="SDRAM, router entries, delay cores, or the time that a step takes",
    ),
}


class LegacyChip(NamedTuple):
    """The first release's `torchhgp.constraints.Chip`. `Constraints` takes one, and keeps it as a `Chip`."""

    name: str
    cores: int | None

    def as_chip(self) -> Chip:
        """The named chip, with its mesh and costs, if the name and the cores are those of one."""
        named = CHIPS.get(self.name)
        if named is not None and named.cores == self.cores:
            return named
        return Chip(self.name, self.cores)
