"""Recorded activity: the rates over all steps, and a bounded sample of the steps themselves."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage import arrays
from torchhgp.graph.storage.rows import HostRows, offsets_of, row_of_each_id, row_ranges
from torchhgp.graph.storage.unions import Sets

# A neuron that never fired gets this many spikes a step, or half a spike over the whole run if that is less.
# It is far below the rates of trained networks, yet keeps such a neuron near its targets.
SILENT_RATE = 1e-4
MOST_STEPS = 256  # A mean over a sample of this many steps has a sixteenth of one step's spread.
MOST_ENTRIES = 1 << 23  # These take 64 MiB. The sample of a busier recording has fewer steps.
FEWEST_STEPS = 8  # A sample is never thinned below this, however many entries it has.
MOST_COUNT = 2.0**24  # A node's spikes in a step are a float32, which holds whole numbers up to here.
VALUES_PER_BLOCK = 1 << 20  # A recording is read in blocks of this size, since it may not fit in memory.


class Spikes(NamedTuple):
    """The spikes of at least one sampled step, as a CSR matrix of steps × nodes."""

    offsets: np.ndarray  # int64 [steps + 1]
    nodes: np.ndarray  # int32, rising within a step
    counts: np.ndarray  # float32, above 0

    @property
    def num_steps(self) -> int:
        return len(self.offsets) - 1

    def steps(self) -> np.ndarray:
        """The step of each entry."""
        return row_of_each_id(self.offsets)


class _SpikeEntries(NamedTuple):
    """Entries of a matrix of steps × nodes, in any order."""

    steps: np.ndarray
    nodes: np.ndarray
    counts: np.ndarray

    def in_steps(self, chosen: np.ndarray) -> "_SpikeEntries":
        kept = np.isin(self.steps, chosen)
        return _SpikeEntries(self.steps[kept], self.nodes[kept], self.counts[kept])

    def followed_by(self, other: "_SpikeEntries") -> "_SpikeEntries":
        return _SpikeEntries(*map(np.append, self, other))

    def as_spikes(self, num_steps: int) -> Spikes:
        """Repeated entries add up, as they do in a sparse matrix."""
        keys, key_of_entry = np.unique(self.steps.astype(np.int64) << 32 | self.nodes, return_inverse=True)
        sums = np.bincount(key_of_entry, self.counts, len(keys)).clip(max=MOST_COUNT).astype(np.float32)
        keys, sums = keys[sums > 0], sums[sums > 0]
        offsets = offsets_of(np.bincount(keys >> 32, minlength=num_steps))
        return Spikes(offsets, (keys & 0xFFFFFFFF).astype(np.int32), sums)


def record(spikes: Any, num_nodes: int) -> tuple[np.ndarray, Spikes]:
    """Each node's rate, and a sample of the steps of `spikes`, which is [steps, nodes].

    It may be dense, memory-mapped or sparse, from NumPy, torch or SciPy.
    """
    spikes = _checked_matrix(spikes, num_nodes)
    num_steps = int(spikes.shape[0])
    totals = np.zeros(num_nodes)
    chosen = _sample_steps(num_steps, MOST_STEPS)
    sample = _SpikeEntries(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))
    for block in _entries_in_blocks(spikes):
        _check_entries(block, num_nodes)
        np.add.at(totals, block.nodes, block.counts.astype(np.float64))
        block = _SpikeEntries(block.steps, block.nodes.astype(np.int32), block.counts.astype(np.float32))
        sample = sample.followed_by(block.in_steps(chosen))
        while len(sample.steps) > MOST_ENTRIES and len(chosen) > FEWEST_STEPS:
            chosen = chosen[_sample_steps(len(chosen), max(len(chosen) // 2, FEWEST_STEPS))]
            sample = sample.in_steps(chosen)
    rates = np.where(totals > 0, totals / num_steps, min(SILENT_RATE, 0.5 / num_steps))
    return rates, sample._replace(steps=chosen.searchsorted(sample.steps)).as_spikes(len(chosen))


def thinned(spikes: Spikes, most_steps: int) -> Spikes:
    """At most `most_steps` of the steps, spread over the sample."""
    if spikes.num_steps <= most_steps:
        return spikes
    chosen = _sample_steps(spikes.num_steps, most_steps)
    kept = np.isin(spikes.steps(), chosen)
    return Spikes(offsets_of(np.diff(spikes.offsets)[chosen]), spikes.nodes[kept], spikes.counts[kept])


def edge_weights(bundles: Bundles, rates: np.ndarray) -> np.ndarray:
    """The sum of the `rates` of each edge's sources. An edge with no source keeps its weight."""
    sums = np.bincount(row_of_each_id(bundles.source_offsets), rates[bundles.sources], len(bundles.weights))
    return np.where(np.diff(bundles.source_offsets) > 0, sums, bundles.weights)


def checked_spikes(offsets: np.ndarray, nodes: np.ndarray, counts: np.ndarray, num_nodes: int) -> Spikes:
    """The `Spikes` of arrays that were read from a file, or an `InputError` if they break its rules."""

    def require(holds: Any, rule: str) -> None:
        if not holds:
            raise InputError(f"The recorded spikes are damaged: {rule}. Save the graph again.")

    require(offsets.ndim == nodes.ndim == counts.ndim == 1, "their arrays must be one-dimensional")
    require({offsets.dtype.kind, nodes.dtype.kind} <= set("iu"), "offsets and nodes must be integers")
    require(counts.dtype.kind in "iuf", "counts must be numbers")
    require(1 < len(offsets) <= MOST_STEPS + 1, f"there must be 1 to {MOST_STEPS} steps")
    rising = offsets[0] == 0 and (offsets[1:] >= offsets[:-1]).all()
    require(rising and offsets[-1] == len(nodes) == len(counts), "offsets must rise from 0 to the entries")
    require(((nodes >= 0) & (nodes < num_nodes)).all(), f"node ids must be below {num_nodes:,}")
    require(((counts > 0) & (counts <= np.float64(MOST_COUNT))).all(), "counts must be finite and above 0")
    spikes = Spikes(offsets.astype(np.int64), nodes.astype(np.int32), counts.astype(np.float32))
    require((np.diff(spikes.steps() * num_nodes + spikes.nodes) > 0).all(), "ids must rise within a step")
    return spikes


def add_relay_spikes(spikes: Spikes, num_nodes: int, inputs: Sets) -> Spikes:
    """Add a relay for each set of `inputs`, which are nodes below `num_nodes`. Relays count up from there.

    A relay spikes once in every step in which any of its inputs does.
    """
    entries = _SpikeEntries(spikes.steps(), spikes.nodes, spikes.counts)
    fired = np.zeros((num_nodes, -(-spikes.num_steps // 64)), "<u8")  # Each node has a bit for each step.
    bits = np.uint64(1) << (entries.steps % 64).astype(np.uint64)
    np.bitwise_or.at(fired, (entries.nodes, entries.steps // 64), bits)
    relay_bytes = _or_of_rows(fired, inputs.rows)[inputs.numbers].view(np.uint8)
    by_step = [
        np.flatnonzero((relay_bytes[:, step // 8] >> step % 8) & 1) for step in range(spikes.num_steps)
    ]
    steps = np.arange(spikes.num_steps).repeat([len(relays) for relays in by_step])
    added = _SpikeEntries(steps, num_nodes + np.concatenate(by_step), np.ones(len(steps), np.float32))
    return entries.followed_by(added).as_spikes(spikes.num_steps)


def _or_of_rows(masks: np.ndarray, rows: HostRows) -> np.ndarray:
    """For each row, the bitwise OR of the `masks` of its ids."""
    result = np.zeros((rows.num_rows, masks.shape[1]), masks.dtype)
    filled = np.flatnonzero(rows.lengths)  # `reduceat` cannot handle an empty row.
    offsets = np.append(rows.offsets[filled], len(rows.ids))
    for start, stop in row_ranges(offsets, VALUES_PER_BLOCK):
        block = masks[rows.ids[offsets[start] : offsets[stop]]]
        result[filled[start:stop]] = np.bitwise_or.reduceat(block, offsets[start:stop] - offsets[start])
    return result


def _sample_steps(num_steps: int, most_steps: int) -> np.ndarray:
    """A random step from each of `most_steps` equal stretches. A fixed stride could match a period."""
    count = min(num_steps, most_steps)
    bounds = np.array([num_steps * stretch // count for stretch in range(count + 1)])
    return bounds[:-1] + np.random.RandomState(0).randint(2**62, size=count) % np.diff(bounds)


def _checked_matrix(spikes: Any, num_nodes: int) -> Any:
    if not hasattr(spikes, "shape") or hasattr(spikes, "iloc"):  # It is a list or a data frame.
        spikes = arrays.numbers(spikes, "spikes")
    shape = tuple(map(int, spikes.shape))
    if len(shape) != 2 or shape[1] != num_nodes:
        remedy = "Give a row for each step, and a column for each node in the order of their ids."
        if len(shape) == 2 and shape[0] == num_nodes:
            remedy = "Transpose it."
        elif len(shape) > 2 and shape[-1] == num_nodes:
            remedy = f"Put the batches one after another: spikes.reshape(-1, {num_nodes})."
        raise InputError(f"spikes has the shape {shape}, but must be [steps, {num_nodes}]. {remedy}")
    if shape[0] == 0:
        raise InputError("spikes has no steps. Record at least one.")
    return spikes


def _entries_in_blocks(spikes: Any) -> Iterator[_SpikeEntries]:
    """The stored entries of a sparse matrix, or those of a dense one that are not zero."""
    if isinstance(spikes, torch.Tensor) and spikes.layout != torch.strided:
        if spikes.dense_dim():
            raise InputError("spikes is sparse in only one dimension. Pass spikes.to_dense().")
        coo = spikes.detach().to_sparse_coo()
        yield from _in_blocks(*coo._indices(), coo._values())  # The public accessors need a coalesced copy.
    elif getattr(spikes, "format", None) in ("csr", "csc"):
        for start, stop in row_ranges(spikes.indptr, VALUES_PER_BLOCK):
            entries = slice(spikes.indptr[start], spikes.indptr[stop])
            major = start + row_of_each_id(spikes.indptr[start : stop + 1])
            minor = spikes.indices[entries]
            steps, nodes = (major, minor) if spikes.format == "csr" else (minor, major)
            yield from _in_blocks(steps, nodes, spikes.data[entries])
    elif hasattr(spikes, "tocoo"):
        coo = spikes.tocoo()
        yield from _in_blocks(coo.row, coo.col, coo.data)
    else:
        height = max(1, VALUES_PER_BLOCK // max(1, spikes.shape[1]))
        for start in range(0, spikes.shape[0], height):
            block = arrays.numbers(spikes[start : start + height], "spikes")
            steps, nodes = block.nonzero()
            yield _SpikeEntries(start + steps, nodes, block[steps, nodes])


def _in_blocks(*columns: Any) -> Iterator[_SpikeEntries]:
    for start in range(0, len(columns[0]), VALUES_PER_BLOCK):
        block = slice(start, start + VALUES_PER_BLOCK)
        yield _SpikeEntries(*(arrays.numbers(column[block], "spikes") for column in columns))


def _check_entries(entries: _SpikeEntries, num_nodes: int) -> None:
    steps, nodes, counts = entries
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < num_nodes:
        raise InputError(f"spikes is malformed: it has an entry outside its {num_nodes:,} columns.")
    is_valid = (counts >= 0) & (counts.astype(np.float64) <= MOST_COUNT)
    if (at := arrays.first_true(~is_valid)) is not None:
        raise InputError(
            f"spikes[{steps[at]}, {nodes[at]}] is {counts[at]}. Give counts of spikes, from 0 to "
            f"{MOST_COUNT:,.0f}. For signed spikes, pass abs(spikes)."
        )
