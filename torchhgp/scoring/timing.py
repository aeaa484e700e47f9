"""The predicted time and energy of a step on a chip.

A step ends when the busiest core is done and the barrier has passed. A core receives while it updates and
sends, so its time is the larger of the two. It updates its neurons in the order of their ids, and cannot
receive a packet before that is sent. Waiting in the mesh is left out.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts
from torchhgp.graph.storage.quotient import reach
from torchhgp.graph.storage.spikes import FEWEST_STEPS, Spikes, thinned
from torchhgp.graph.storage.unions import Sets
from torchhgp.hardware.chips import Chip, Costs
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.traffic import traffic

# A packet leaves in the middle of one of this many equal phases of the longest time that any core sends for.
# Exact times of leaving cost a sort of all packets, and came no closer to SANA-FE.
PHASES = 4
MOST_CELLS = 1 << 21  # parts × steps: with more parts, fewer of the recorded steps are used
RECEIVING, SENDING = ("synaptic operations", "packets in"), ("neuron updates", "spikes", "packets out")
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
    spikes = spikes and thinned(spikes, max(MOST_CELLS // max(num_parts, 1), FEWEST_STEPS))
    costs, activity = chip.costs, Activity(bundles, spikes)
    steps = 0 if spikes is None else spikes.num_steps
    if num_parts == 0:
        return Prediction(costs.barrier(0), 0.0, steps, 0, BARRIER, costs.barrier(0), np.zeros(0))
    reached = reach(bundles, parts, num_parts)
    energy = _core_energy(activity, reached, costs)
    tiles = _in_order(chip, num_parts) if tiles is None else tiles
    barrier = costs.barrier(num_parts if tiles is None else len(np.unique(tiles, axis=0)))
    if tiles is not None:
        energy += _hop_energy(bundles, parts, costs, tiles)
    spent, received, sent = _times(activity, parts, num_parts, reached, costs)
    done = np.maximum(received, sent)
    busy, part = float(done.max(0).mean()), int(np.bincount(done.argmax(0), done.max(0)).argmax())
    last, receives = done.argmax(0) == part, received[part] > sent[part]
    shares = {
        cost: times[part, last & (receives == (cost in RECEIVING))].sum() for cost, times in spent.items()
    }
    cost = max(shares, key=shares.__getitem__) if busy > barrier else BARRIER
    return Prediction(busy + barrier, energy, steps, part, cost, barrier, done.mean(1))


def _times(
    activity: Activity, parts: np.ndarray, num_parts: int, reached: Sets, costs: Costs
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The time spent on each operation, and when receiving and sending are done: all [parts, steps].

    A node of size 0 is off the chip, so no core sends its spikes.
    """
    sizes, (numbers, rows) = activity.bundles.node_sizes, reached
    spike_times = costs.spike_time * (sizes > 0)
    packet_times = costs.packet_out_time * (sizes > 0) * activity.per_spike(np.diff(rows.offsets)[numbers])
    updates = costs.neuron_time * np.bincount(parts, sizes, num_parts)[:, None].repeat(activity.num_steps, 1)
    sending = [updates, *(activity.fired(parts, num_parts, each) for each in (spike_times, packet_times))]
    sent = sending[0] + sending[1] + sending[2]
    span = sent.max(0)

    own = (spike_times + packet_times)[activity.nodes] * activity.counts
    leaving = _running(parts, costs.neuron_time * sizes)[activity.nodes]
    leaving += _running(activity.steps * num_parts + parts[activity.nodes], own)
    leaving -= packet_times[activity.nodes] * activity.counts / 2
    leaving *= sizes[activity.nodes] > 0
    phases = (
        (PHASES * leaving / np.where(span > 0, span, 1)[activity.steps]).clip(0, PHASES - 1).astype(np.int64)
    )
    edges = np.arange(len(numbers))
    operations = costs.synapse_time * activity.operations(parts, num_parts, phases)
    packets = costs.packet_in_time * activity.delivered(
        edges, numbers, rows, np.arange(num_parts), num_parts, phases
    )
    received = np.zeros_like(sent)
    for phase in range(operations.shape[1]):
        work = operations[:, phase] + packets[:, phase]
        received = np.maximum(received, (work > 0) * span * (phase + 0.5) / PHASES) + work
    return dict(zip(RECEIVING + SENDING, [operations.sum(1), packets.sum(1), *sending])), received, sent


def _running(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the sum of those under its key up to itself."""
    order, sums = keys.argsort(kind="stable"), np.empty(len(keys))
    totals = np.append(0, values[order].cumsum())
    sums[order] = totals[1:] - totals[keys[order].searchsorted(keys[order])]
    return sums


def _core_energy(activity: Activity, reached: Sets, costs: Costs) -> float:
    """Energy adds up, so it comes from the weights, which are means over all recorded steps."""
    bundles, on_chip = activity.bundles, activity.bundles.node_sizes > 0
    packets, lengths = (
        bundles.weights * np.diff(reached.rows.offsets)[reached.numbers],
        np.diff(bundles.source_offsets),
    )
    return float(
        costs.synapse_energy * (bundles.weights * destination_counts(bundles)).sum()
        + costs.packet_in_energy * packets.sum()
        + costs.neuron_energy * bundles.node_sizes.sum()
        + costs.spike_energy * activity.rates[on_chip].sum()
        + costs.packet_out_energy
        * (packets / np.maximum(lengths, 1)).repeat(lengths)[on_chip[bundles.sources]].sum()
    )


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
