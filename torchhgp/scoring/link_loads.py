"""The load that traffic between placed parts puts on the links of a mesh."""

from typing import NamedTuple

import numpy as np

from torchhgp.hardware.chips import Mesh
from torchhgp.scoring.traffic import Traffic


class LinkLoads(NamedTuple):
    """The traffic on a mesh, when each packet goes along x and then along y."""

    hops: float  # Σ traffic × the Manhattan distance between tiles
    between_chips: float  # the traffic that changes chip
    # float64 [4, columns, rows]: what leaves each tile toward +x, −x, +y and −y, up to the last tile in use.
    loads: np.ndarray

    @property
    def busiest(self) -> float:
        return float(self.loads.max(initial=0))


def link_loads(traffic: Traffic, mesh: Mesh, cores: np.ndarray) -> LinkLoads:
    """The loads when part `p` is on `cores[p]`. O(entries of the traffic + tiles)."""
    senders, receivers, weights = traffic
    x, y = mesh.tile_of(cores)
    columns, rows = int(x.max(initial=0)) + 1, int(y.max(initial=0)) + 1
    along_x = _along_axis(x[senders], x[receivers], y[senders], weights, (columns, rows))
    along_y = _along_axis(y[senders], y[receivers], x[receivers], weights, (rows, columns))
    distances = np.abs(x[senders] - x[receivers]) + np.abs(y[senders] - y[receivers])
    chips = cores // mesh.cores_per_chip
    return LinkLoads(
        hops=float((weights * distances).sum()),
        between_chips=float(weights[chips[senders] != chips[receivers]].sum()),
        loads=np.concatenate([along_x, along_y.swapaxes(1, 2)]),
    )


def _along_axis(
    starts: np.ndarray, ends: np.ndarray, lanes: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """The loads, forward and back, of packets that go along one axis: [2, positions, lanes].

    A weight is added where its packets start and taken off where they end, so running sums give the loads.
    """
    length, num_lanes = shape
    moving = starts != ends
    backward = ends < starts

    def sum_at(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        # The backward links are stored after the forward ones, and mirrored.
        cells = np.where(backward, 2 * length - 1 - positions, positions) * num_lanes + lanes
        return np.bincount(cells[moving], values[moving], 2 * length * num_lanes).reshape(2, *shape)

    def on_links(values: np.ndarray) -> np.ndarray:
        return (sum_at(starts, values) - sum_at(ends, values)).cumsum(axis=1)

    # Rounding would leave a trace of load on links that no packet takes.
    is_taken = on_links(np.ones(len(weights))) > 0
    forward, back = np.where(is_taken, on_links(weights).clip(min=0), 0.0)
    return np.stack([forward, back[::-1]])
