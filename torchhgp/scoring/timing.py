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
from torchhgp.hardware.chips import Chip, Costs, Mesh
from torchhgp.scoring.activity import Activity
from torchhgp.scoring.traffic import traffic

# The time for which the slowest core sends is cut into this many phases, and a packet leaves in the middle of
# its phase. Exact times of leaving cost a sort of all packets, and came no closer to SANA-FE.
PHASES = 4
MOST_CELLS = 1 << 21  # parts × steps, which bounds the memory; with more parts, fewer steps are used
BARRIER = "the barrier"


class Prediction(NamedTuple):
    """The mean time and energy of a step, and what bounds the time."""

    time: float  # seconds a step
    energy: float  # joules a step
    steps: int  # the recorded steps that the time is a mean over; 0 if it comes from mean rates
    part: int  # the one that the others wait for longest
    cost: str  # what takes most of that part's time then, or `BARRIER` if that takes longer than all of it
    barrier: float  # seconds a step
    part_times: np.ndarray  # float64 [parts]: mean seconds a step


class _CoreTimes(NamedTuple):
    """One side of the cores' work, receiving or sending. Each array is seconds as [parts, steps]."""

    done: np.ndarray  # when it ends
    spent: dict[str, np.ndarray]  # on each kind of operation


class _SynapseCost(NamedTuple):
    """What each synaptic operation of an activity's graph adds."""

    activity: Activity
    time: float
    energy: float


def predict(
    bundles: Bundles,
    spikes: Spikes | None,
    parts: np.ndarray,
    num_parts: int,
    chip: Chip | None,
    tiles: np.ndarray | None = None,
    listed: Bundles | None = None,
) -> Prediction | None:
    """Predict a step on the chip, or return None if it has no costs.

    `tiles` is [parts, 2], with the x and y of each part. By default part p is on core p. Where kernels are
    shared, `listed` has the synapses that are not.
    """
    if chip is None or chip.costs is None:
        return None
    costs = chip.costs
    if spikes is not None:
        spikes = thinned(spikes, max(MOST_CELLS // max(num_parts, 1), FEWEST_STEPS))
    steps = 0 if spikes is None else spikes.num_steps
    if num_parts == 0:
        return Prediction(costs.barrier(0), 0.0, steps, 0, BARRIER, costs.barrier(0), np.zeros(0))

    activity = Activity(bundles, spikes)
    reached = reach(bundles, parts, num_parts)
    synapses = _synapse_costs(activity, spikes, chip, listed)
    energy = _core_energy(activity, reached, costs, synapses)
    if tiles is None and chip.mesh is not None:
        tiles = _first_tiles(chip.mesh, num_parts)
    if tiles is None:
        barrier = costs.barrier(num_parts)
    else:
        barrier = costs.barrier(len(np.unique(tiles, axis=0)))
        energy += _hop_energy(bundles, parts, costs, tiles)

    sending, phases = _sending(activity, parts, num_parts, reached, costs)
    receiving = _receiving(activity, parts, reached, costs, synapses, phases, sending)
    done = np.maximum(receiving.done, sending.done)
    busy = float(done.max(axis=0).mean())
    part, cost = _bottleneck(done, receiving, sending)
    if busy <= barrier:
        cost = BARRIER
    return Prediction(busy + barrier, energy, steps, part, cost, barrier, part_times=done.mean(axis=1))


def _synapse_costs(
    activity: Activity, spikes: Spikes | None, chip: Chip, listed: Bundles | None
) -> list[_SynapseCost]:
    """With shared kernels, all synapses cost as shared ones do, and listed ones the difference besides."""
    costs, sharing = chip.costs, chip.sharing
    assert costs is not None
    if listed is None or sharing is None:
        return [_SynapseCost(activity, costs.synapse_time, costs.synapse_energy)]
    time = costs.synapse_time if sharing.synapse_time is None else sharing.synapse_time
    energy = costs.synapse_energy if sharing.synapse_energy is None else sharing.synapse_energy
    difference = _SynapseCost(
        Activity(listed, spikes), costs.synapse_time - time, costs.synapse_energy - energy
    )
    return [_SynapseCost(activity, time, energy), difference]


def _sending(
    activity: Activity, parts: np.ndarray, num_parts: int, reached: Sets, costs: Costs
) -> tuple[_CoreTimes, np.ndarray]:
    """The cores' times to update and send, and the phase in which each entry of the activity leaves."""
    sizes = activity.bundles.node_sizes
    on_chip = sizes > 0  # No core sends the spikes of a node of size 0.
    spike_times = costs.spike_time * on_chip
    packet_times = costs.packet_out_time * on_chip * activity.per_spike(reached.sizes)
    update_times = costs.neuron_time * np.bincount(parts, sizes, num_parts)
    updates = update_times[:, None].repeat(activity.num_steps, axis=1)
    spikes = activity.fired(parts, num_parts, spike_times)
    packets = activity.fired(parts, num_parts, packet_times)
    done = updates + spikes + packets

    # A node's packets leave after the updates and spikes of its core up to it, halfway through its own.
    nodes, steps, counts = activity.nodes, activity.steps, activity.counts
    leaving = _running_sums(parts, costs.neuron_time * sizes)[nodes]
    leaving += _running_sums(steps * num_parts + parts[nodes], (spike_times + packet_times)[nodes] * counts)
    leaving -= packet_times[nodes] * counts / 2
    leaving[~on_chip[nodes]] = 0
    longest = done.max(axis=0)
    phases = PHASES * leaving / np.where(longest > 0, longest, 1)[steps]
    spent = {"neuron updates": updates, "spikes": spikes, "packets out": packets}
    return _CoreTimes(done, spent), phases.clip(0, PHASES - 1).astype(np.int64)


def _receiving(
    activity: Activity,
    parts: np.ndarray,
    reached: Sets,
    costs: Costs,
    synapses: list[_SynapseCost],
    phases: np.ndarray,
    sending: _CoreTimes,
) -> _CoreTimes:
    """The cores' times to receive. A core starts on a phase's packets once they have left and it is free."""
    num_parts = len(sending.done)
    edges = np.arange(len(reached.numbers))
    part_ids = np.arange(num_parts)
    operations = np.sum(
        [each.time * each.activity.operations(parts, num_parts, phases) for each in synapses], 0
    )
    packets = activity.delivered(edges, reached.numbers, reached.rows, part_ids, num_parts, phases)
    packets *= costs.packet_in_time
    longest = sending.done.max(axis=0)
    done = np.zeros_like(sending.done)
    for phase in range(operations.shape[1]):
        work = operations[:, phase] + packets[:, phase]
        arrival = np.where(work > 0, longest * (phase + 0.5) / PHASES, 0)
        done = np.maximum(done, arrival) + work
    spent = {"synaptic operations": operations.sum(axis=1), "packets in": packets.sum(axis=1)}
    return _CoreTimes(done, spent)


def _bottleneck(done: np.ndarray, receiving: _CoreTimes, sending: _CoreTimes) -> tuple[int, str]:
    """The part that ends steps for the most time, and the operation that it spends most on in those steps."""
    slowest = done.argmax(axis=0)
    part = int(np.bincount(slowest, done.max(axis=0)).argmax())
    receives_last = receiving.done[part] > sending.done[part]
    totals = {}
    for side, ends_last in ((receiving, receives_last), (sending, ~receives_last)):
        for cost, times in side.spent.items():
            totals[cost] = times[part, (slowest == part) & ends_last].sum()
    return part, max(totals, key=lambda cost: totals[cost])


def _running_sums(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the sum of those under its key up to and including itself."""
    order = keys.argsort(kind="stable")
    totals = np.append(0, values[order].cumsum())
    run_starts = keys[order].searchsorted(keys[order])
    sums = np.empty(len(keys))
    sums[order] = totals[1:] - totals[run_starts]
    return sums


def _core_energy(activity: Activity, reached: Sets, costs: Costs, synapses: list[_SynapseCost]) -> float:
    """The joules that cores spend in a mean step. Energy is a sum, so the edges' mean rates give it."""
    bundles = activity.bundles
    on_chip = bundles.node_sizes > 0
    num_sources = np.diff(bundles.source_offsets)
    edge_packets = bundles.weights * reached.sizes
    source_packets = (edge_packets / np.maximum(num_sources, 1)).repeat(num_sources)
    return float(
        sum(
            each.energy * (bundles.weights * destination_counts(each.activity.bundles)).sum()
            for each in synapses
        )
        + costs.packet_in_energy * edge_packets.sum()
        + costs.neuron_energy * bundles.node_sizes.sum()
        + costs.spike_energy * activity.rates[on_chip].sum()
        + costs.packet_out_energy * source_packets[on_chip[bundles.sources]].sum()
    )


def _hop_energy(bundles: Bundles, parts: np.ndarray, costs: Costs, tiles: np.ndarray) -> float:
    senders, receivers, weights = traffic(bundles, parts, len(tiles))
    along_x, along_y = np.abs(tiles[senders] - tiles[receivers]).T
    return float((weights * (along_x * costs.hop_x_energy + along_y * costs.hop_y_energy)).sum())


def _first_tiles(mesh: Mesh, num_cores: int) -> np.ndarray:
    """The tiles of the first cores, on a nearly square grid of chips if the mesh's own is too small."""
    if num_cores > mesh.num_cores:
        num_chips = math.ceil(num_cores / mesh.cores_per_chip)
        rows = math.isqrt(num_chips)
        mesh = replace(mesh, chips=(math.ceil(num_chips / rows), rows))
    return np.stack(mesh.tile_of(np.arange(num_cores)), axis=1)
