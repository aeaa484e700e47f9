"""A partition whose parts are on the physical cores of a mesh."""

from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.hardware.chips import Mesh
from torchhgp.placing.requests import checked_cores
from torchhgp.results.mapped import Mapped
from torchhgp.results.outcome import Placed


class Placement(Mapped):
    """Which physical core holds each part. `Partition.place` finds one; the constructor scores any other.

    It has all that `Mapped` has, with physical cores in place of parts.

    Attributes:
        cores: int64 [parts], numbered as `Mesh` describes.
        coordinates: int64 [parts, 2]: the x and y of each part's tile, on the whole grid of chips.
        hops: Σ traffic × the Manhattan distance between tiles.
        between_chips: the traffic that changes chip.
        busiest_link: the most traffic on one directed link, routed along x and then y.
        partition, mesh, dead: what was placed, on what, and the cores that were not to be used.
    """

    def __init__(self, partition: Any, mesh: Mesh, cores: Any, *, dead: Any = ()) -> None:
        if not isinstance(partition, Mapped) or isinstance(partition, Placement):
            raise InputError(f"A Placement is of a Partition, not of a {type(partition).__name__}.")
        placed = Placed(mesh, *checked_cores(partition.num_parts, mesh, cores, dead))
        outcome = partition._outcome.on_cores(placed)
        super().__init__(partition.graph, outcome)
        self.partition = partition
        self.mesh = mesh
        self.dead = tuple(placed.dead.tolist())
        self.cores = self._tensor(placed.cores)
        self.coordinates = self._tensor(np.stack(mesh.tile_of(placed.cores), axis=1))
        self.hops = outcome.links.hops
        self.between_chips = outcome.links.between_chips
        self.busiest_link = outcome.links.busiest

    def __getstate__(self) -> dict[str, Any]:
        return {
            "partition": self.partition,
            "mesh": self.mesh,
            "cores": self._outcome.cores,
            "dead": self.dead,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Placement.__init__(self, **state)

    def __repr__(self) -> str:
        return (
            f"Placement(num_parts={self.num_parts}, hops={self.hops!r}, between_chips={self.between_chips!r})"
        )
