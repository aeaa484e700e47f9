"""The predicted time and energy of a step on a chip.

A step ends when the busiest core is done and the barrier has passed. A core receives while it updates and
sends, so its time is the larger of the two. Waiting in the mesh is left out.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.bundles import Bundles
from torchhgp.chips import Chip, Costs
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.traffic import traffic
from torchhgp.storage.quotient import reach
from torchhgp.storage.spikes import Spikes
from torchhgp.storage.unions import Sets

# The words for each operation of `Costs`. A core spends the first `RECEIVING` beside the others.
OPERATIONS = {
    "synapse": "synaptic operations",
    "packet_in": "packets in",
    "neuron": "neuron updates",
    "spike": "spikes",
    "packet_out": "packets out",
}
RECEIVING = 2
BARRIER = "the barrier"


class Prediction(NamedTuple):
    time: float  # seconds a step
    energy: float  # joules a step
    steps: int  # the recorded steps that the time is a mean over; 0 if it comes from mean rates
    part: int  # the one that the others wait for longest
    cost: str  # what takes most of that part's time then, or `BARRIER` if that takes longer than all of it
    barrier: float  # seconds a step
    part_times: np.ndarray  # float64 [parts]: mean seconds a step


def predict(
    bundles: Bundles,
    spikes: Spikes | None,
    parts: np.ndarray,
    num_parts: int,
    chip: Chip | None,
    tiles: np.ndarray | None = None,
) -> Prediction | None:
    """None without a chip that has costs. `tiles` is each part's x and y; by default part p is on core p."""
    if chip is None or chip.costs is None:
        return None
    costs, activity = chip.costs, Activity(bundles, spikes)
    steps = activity.num_steps * activity.recorded
    if num_parts == 0:
        return Prediction(costs.barrier(0), 0.0, steps, 0, BARRIER, costs.barrier(0), np.zeros(0))
    reached = reach(bundles, parts, num_parts)
    counts = _operations(activity, parts, num_parts, reached)
    means = _operations(Activity(bundles, None), parts, num_parts, reached) if steps else counts
    totals = means.sum((1, 2))
    totals[list(OPERATIONS).index("spike")] = activity.rates[bundles.node_sizes > 0].sum()
    energy = float((totals * _unit_costs(costs, "energy")).sum())
    tiles = _in_order(chip, num_parts) if tiles is None else tiles
    barrier = costs.barrier(num_parts if tiles is None else len(np.unique(tiles, axis=0)))
    if tiles is not None:
        energy += _hop_energy(bundles, parts, costs, tiles)

    times = counts * _unit_costs(costs, "time")[:, None, None]
    part_times = np.maximum(times[:RECEIVING].sum(0), times[RECEIVING:].sum(0))
    busy = float(part_times.max(0).mean())
    part, cost = _bottleneck(times, part_times)
    cost = cost if busy > barrier else BARRIER
    return Prediction(busy + barrier, energy, steps, part, cost, barrier, part_times.mean(1))


def _operations(activity: Activity, parts: np.ndarray, num_parts: int, reached: Sets) -> np.ndarray:
    """float64 [operations, parts, steps]. A node of size 0 is off the chip, so no core sends its spikes."""
    sizes, (numbers, rows) = activity.bundles.node_sizes, reached
    return np.stack(
        [
            activity.operations(parts, num_parts),
            activity.delivered(np.arange(len(numbers)), numbers, rows, np.arange(num_parts), num_parts),
            np.bincount(parts, sizes, num_parts)[:, None].repeat(activity.num_steps, 1),
            activity.fired(parts, num_parts, sizes > 0),
            activity.sent(parts, num_parts, sizes > 0, np.diff(rows.offsets)[numbers]),
        ]
    )


def _unit_costs(costs: Costs, quantity: str) -> np.ndarray:
    return np.array([getattr(costs, f"{operation}_{quantity}") for operation in OPERATIONS])


def _bottleneck(times: np.ndarray, part_times: np.ndarray) -> tuple[int, str]:
    busiest = part_times.argmax(0)
    part = int(np.bincount(busiest, part_times.max(0)).argmax())
    spent = times[:, part, busiest == part]
    receiving = spent[:RECEIVING].sum(0) >= spent[RECEIVING:].sum(0)
    spent[:RECEIVING] *= receiving
    spent[RECEIVING:] *= ~receiving
    return part, list(OPERATIONS.values())[spent.sum(1).argmax()]


def _in_order(chip: Chip, num_parts: int) -> np.ndarray | None:
    """The tiles of the first cores, on a nearly square grid of chips if the chip's own is too small."""
    if (mesh := chip.mesh) is None:
        return None
    if num_parts > mesh.num_cores:
        chips = -(-num_parts // mesh.cores_per_chip)
        mesh = replace(mesh, chips=(-(-chips // math.isqrt(chips)), math.isqrt(chips)))
    return np.stack(mesh.tile_of(np.arange(num_parts)), axis=1)


def _hop_energy(bundles: Bundles, parts: np.ndarray, costs: Costs, tiles: np.ndarray) -> float:
    senders, receivers, weights = traffic(bundles, parts, len(tiles))
    along_x, along_y = np.abs(tiles[senders] - tiles[receivers]).T
    return float((weights * (along_x * costs.hop_x_energy + along_y * costs.hop_y_energy)).sum())
