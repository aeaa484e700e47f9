"""What traffic between placed parts puts on the links of a mesh."""

from typing import NamedTuple

import numpy as np

from torchhgp.hardware.chips import Mesh
from torchhgp.scoring.traffic import Traffic

DIRECTIONS = (1, 0), (-1, 0), (0, 1), (0, -1)


class LinkLoads(NamedTuple):
    """Packets go along x, and then along y."""

    hops: float
    between_chips: float
    loads: np.ndarray  # float64 [directions, columns, rows]: what leaves each tile, up to the last in use

    @property
    def busiest(self) -> float:
        return float(self.loads.max(initial=0))


def link_loads(traffic: Traffic, mesh: Mesh, cores: np.ndarray) -> LinkLoads:
    """For parts on `cores`. O(entries + tiles)."""
    senders, receivers, weights = traffic
    (x, y), chips = mesh.tile_of(cores), cores // mesh.cores_per_chip
    shape = int(x.max(initial=0)) + 1, int(y.max(initial=0)) + 1
    along_x = _along(x[senders], x[receivers], y[senders], weights, shape)
    along_y = _along(y[senders], y[receivers], x[receivers], weights, shape[::-1]).swapaxes(1, 2)
    distances = np.abs(x[senders] - x[receivers]) + np.abs(y[senders] - y[receivers])
    crossing = weights[chips[senders] != chips[receivers]]
    return LinkLoads(
        float((weights * distances).sum()), float(crossing.sum()), np.concatenate([along_x, along_y])
    )


def _along(
    starts: np.ndarray, ends: np.ndarray, lanes: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """[forward and back, positions, lanes]. A packet counts from where it enters a lane until it leaves."""
    length, width = shape
    backward = ends < starts
    enter, leave = (
        (backward * length + np.where(backward, length - 1 - each, each)) * width + lanes
        for each in (starts, ends)
    )
    moving = starts != ends

    def running(values: np.ndarray) -> np.ndarray:
        added, taken = (np.bincount(at[moving], values[moving], 2 * length * width) for at in (enter, leave))
        return (added - taken).reshape(2, length, width).cumsum(axis=1)

    # Rounding would leave a trace of load on links that no packet takes.
    forward, back = running(weights).clip(min=0) * (running(np.ones(len(weights))) > 0)
    return np.stack([forward, back[::-1]]).astype(np.float64)
