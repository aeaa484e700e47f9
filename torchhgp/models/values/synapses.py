"""List the synapses and the biases of some neurons, by following their drives back through the stages."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from torchhgp.models.circuit import Neurons, Stage
from torchhgp.models.values.circuit import ValuedCircuit, WeightedLayer, WeightedSums

MOST_PATHS = 1 << 17  # that are followed at once. More are slower, since their arrays leave the cache
MOST_UNMERGED_WIDTH = 4  # in front of a stage with no more terms, equal paths cost less than merging them
MOST_TABLE_RATIO = 16  # keys are numbered through a table if it is at most this many times as long as they


class Synapses(NamedTuple):
    """A list of synapses. While they are being worked out, a sender may be any unit of the circuit."""

    senders: np.ndarray
    targets: np.ndarray  # positions among the neurons that the list is for
    delays: np.ndarray  # in the model's steps
    weights: np.ndarray

    def selected(self, chosen: np.ndarray) -> "Synapses":
        return Synapses(*(each[chosen] for each in self))


NO_SYNAPSES = Synapses(*(np.zeros(0, dtype) for dtype in (np.int32, np.int32, np.int32, np.float32)))


def concatenated(lists: Sequence[Synapses]) -> Synapses:
    if len(lists) == 1:
        return lists[0]
    return Synapses(*map(np.concatenate, zip(NO_SYNAPSES, *lists, strict=True)))


def in_blocks(circuit: ValuedCircuit, drive: np.ndarray) -> Iterator[np.ndarray]:
    """The positions in `drive`, in blocks whose synapses are few enough to be listed at once."""
    return _blocks(len(drive), circuit.behind(drive).paths)


def _blocks(count: int, paths_each: int) -> Iterator[np.ndarray]:
    length = max(1, MOST_PATHS // max(1, paths_each))
    for first in range(0, count, length):
        yield np.arange(first, min(first + length, count), dtype=np.int32)


def synapses_of(circuit: ValuedCircuit, name: str, neurons: np.ndarray) -> Synapses:
    """The synapses onto one block of a population's neurons. Senders are nodes.

    There is one for each sender, delay and target, whose weight is the sum over all paths.
    """
    valued = circuit.valued[name]
    found = []
    for stage, paths in _walk(circuit, valued.drive[neurons], seeks_constants=False):
        if isinstance(stage, Neurons):
            delays = paths.delays + (stage.name in valued.late_sources)
            found.append(paths._replace(senders=paths.senders - 1, delays=delays))
    return concatenated(found)


def all_synapses_of(circuit: ValuedCircuit, name: str) -> Iterator[Synapses]:
    """The synapses onto a whole population, block by block. Targets are positions in the population."""
    for block in in_blocks(circuit, circuit.valued[name].drive):
        synapses = synapses_of(circuit, name, block)
        yield synapses._replace(targets=block[synapses.targets])


def bias_of(circuit: ValuedCircuit, drive: np.ndarray) -> np.ndarray:
    """The constant part of the units `drive`, as [units, steps]. The last column holds from then on.

    There are several columns if a constant lies in front of a delay.
    """
    onsets: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(drive)))  # what each step adds
    for block in _blocks(len(drive), circuit.behind(drive).constant_paths):
        for stage, paths in _walk(circuit, drive[block], seeks_constants=True):
            if isinstance(stage, WeightedSums):
                units = paths.senders - stage.start
                amounts = paths.weights * np.broadcast_to(stage.constants, stage.shape)[units]
                steps = paths.delays + np.broadcast_to(stage.delays, stage.shape)[units]
                for step in np.unique(steps[amounts != 0]).tolist():
                    np.add.at(onsets[step], block[paths.targets], amounts * (steps == step))
    return np.stack([onsets[step] for step in range(max(onsets, default=0) + 1)], axis=1).cumsum(axis=1)


def widened(bias: np.ndarray, columns: int) -> np.ndarray:
    """`bias` with its last column repeated, up to that many columns."""
    return bias[:, np.arange(columns).clip(max=bias.shape[1] - 1)]


def numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in rising order, and the position of each key among them."""
    lowest = keys.min(initial=np.iinfo(keys.dtype).max)
    span = int(keys.max(initial=0)) - int(lowest) + 1
    if not 0 < span <= MOST_TABLE_RATIO * len(keys):
        return np.unique(keys, return_inverse=True)
    offsets = np.subtract(keys, lowest, dtype=np.int64)
    is_used = np.zeros(span, np.bool_)
    is_used[offsets] = True
    distinct = np.flatnonzero(is_used)
    positions = np.empty(span, np.int64)
    positions[distinct] = np.arange(len(distinct))
    return distinct + lowest, positions[offsets]


def distinct_signals(synapses: Synapses) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sender and the delay of each distinct pair of them, and the number of each synapse's pair."""
    num_delays = int(synapses.delays.max(initial=0)) + 1
    keys = (
        synapses.senders
        if num_delays == 1
        else synapses.senders.astype(np.int64) * num_delays + synapses.delays
    )
    keys, numbers = numbered(keys)
    senders, delays = np.divmod(keys, num_delays)
    return senders, delays, numbers


def _walk(
    circuit: ValuedCircuit, drive: np.ndarray, seeks_constants: bool
) -> Iterator[tuple[Stage, Synapses]]:
    """Each stage behind `drive`, with the paths that reach it. A later stage comes before an earlier one."""
    waiting: dict[Stage, list[Synapses]] = defaultdict(list)

    def hand_on(paths: Synapses) -> None:
        for stage, found in circuit.locate(paths.senders):
            if circuit.has_constant(stage) or not seeks_constants:
                waiting[stage].append(paths if found.all() else paths.selected(found))

    targets = np.arange(len(drive), dtype=np.int32)
    hand_on(Synapses(drive, targets, np.zeros_like(targets), np.ones(len(drive))))
    while waiting:
        stage = max(waiting, key=lambda each: each.start)
        lists = waiting.pop(stage)
        paths = concatenated(lists)
        if not isinstance(stage, WeightedSums | WeightedLayer):
            yield stage, _merged(paths)
            continue
        if len(lists) > 1 or stage.width > MOST_UNMERGED_WIDTH:
            paths = _merged(paths)
        yield stage, paths
        if not seeks_constants or circuit.has_constant_before(stage):
            hand_on(_extended(paths, stage, circuit.keeps_zeros))


def _merged(paths: Synapses) -> Synapses:
    """One path for each sender, delay and target, in that order, with the sum of their weights."""
    senders, delays, signals = distinct_signals(paths)
    num_targets = int(paths.targets.max()) + 1
    keys, numbers = numbered(signals * num_targets + paths.targets)
    weights = np.bincount(numbers, paths.weights)
    signals = keys // num_targets
    targets = (keys - signals * num_targets).astype(np.int32)
    return Synapses(senders.astype(np.int32)[signals], targets, delays.astype(np.int32)[signals], weights)


def _extended(paths: Synapses, stage: WeightedSums | WeightedLayer, keeps_zeros: bool) -> Synapses:
    """The paths that lead on from the units of `stage` to their terms."""
    units, numbers = numbered(paths.senders - stage.start)
    ids, factors = stage.terms(units)
    if not keeps_zeros:
        ids = ids * (factors != 0)
    ids = ids[numbers]
    delays = paths.delays
    if isinstance(stage, WeightedSums):
        delays = delays + np.broadcast_to(stage.delays, stage.shape)[units][numbers]
    is_term = ids > 0
    counts = is_term.sum(axis=1)
    weights = (factors[numbers] * paths.weights[:, None])[is_term]
    return Synapses(ids[is_term], paths.targets.repeat(counts), delays.repeat(counts), weights)
