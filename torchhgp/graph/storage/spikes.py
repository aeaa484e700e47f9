"""Recorded activity: the rates over all steps, and a bounded sample of the steps themselves."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage import arrays
from torchhgp.graph.storage.rows import Rows, offsets_of

# Spikes a step for a neuron that never fired, or half a spike over the whole run if that is less. It is far
# below the rates of trained networks, yet keeps such a neuron near its targets.
SILENT_RATE = 1e-4
MOST_STEPS = 256  # a mean over this many has a sixteenth of one step's spread
MOST_ENTRIES = 1 << 23  # 64 MiB. Fewer steps are kept of a larger recording,
FEWEST_STEPS = 8  # but never fewer than this
MOST_COUNT = 2.0**24  # of one node in one step: float32 holds whole numbers up to here
BLOCK = 1 << 20  # values read at once

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # steps, nodes and counts


class Spikes(NamedTuple):
    """Who spikes in each sampled step, as the rows of a CSR matrix, steps × nodes. There is at least one."""

    offsets: np.ndarray  # int64 [steps + 1]
    nodes: np.ndarray  # int32, rising within a step
    counts: np.ndarray  # float32, above 0

    @property
    def num_steps(self) -> int:
        return len(self.offsets) - 1

    def steps(self) -> np.ndarray:
        """The step of each entry."""
        return np.repeat(np.arange(self.num_steps), np.diff(self.offsets))


def record(spikes: Any, num_nodes: int) -> tuple[np.ndarray, Spikes]:
    """Each node's rate, with the floor of silent nodes, and a sample of `spikes`, which is [steps, nodes].

    It may be dense, memory-mapped or sparse, from NumPy, torch or SciPy. It is read in blocks.
    """
    spikes = _matrix(spikes, num_nodes)
    num_steps = int(spikes.shape[0])
    totals, chosen = np.zeros(num_nodes), _spread(num_steps, MOST_STEPS)
    sample: Entries = (np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))
    for steps, nodes, counts in _blocks(spikes):
        _refuse_counts(steps, nodes, counts, num_nodes)
        np.add.at(totals, nodes, counts.astype(np.float64))
        sample = _only(chosen, sample, (steps, nodes.astype(np.int32), counts.astype(np.float32)))
        while len(sample[0]) > MOST_ENTRIES and len(chosen) > FEWEST_STEPS:
            chosen = chosen[_spread(len(chosen), max(len(chosen) // 2, FEWEST_STEPS))]
            sample = _only(chosen, sample)
    rates = np.where(totals > 0, totals / num_steps, min(SILENT_RATE, 0.5 / num_steps))
    return rates, _rows(len(chosen), chosen.searchsorted(sample[0]), *sample[1:])


def thinned(spikes: Spikes, most_steps: int) -> Spikes:
    """At most this many of the steps, spread over the sample."""
    if spikes.num_steps <= most_steps:
        return spikes
    chosen = _spread(spikes.num_steps, most_steps)
    _, nodes, counts = _only(chosen, (spikes.steps(), spikes.nodes, spikes.counts))
    return Spikes(offsets_of(np.diff(spikes.offsets)[chosen]), nodes, counts)


def edge_weights(bundles: Bundles, rates: np.ndarray) -> np.ndarray:
    """The sum of the `rates` of each edge's sources. An edge with no source keeps its weight."""
    lengths = np.diff(bundles.source_offsets)
    sums = np.bincount(np.repeat(np.arange(len(lengths)), lengths), rates[bundles.sources], len(lengths))
    return np.where(lengths > 0, sums, bundles.weights)


def checked(offsets: np.ndarray, nodes: np.ndarray, counts: np.ndarray, num_nodes: int) -> Spikes:
    """The `Spikes` of arrays that were read from a file."""

    def require(holds: Any, rule: str) -> None:
        if not holds:
            raise InputError(f"The recorded spikes are damaged: {rule}. Save the graph again.")

    given = offsets, nodes, counts
    require(all(each.ndim == 1 for each in given), "their arrays must be one-dimensional")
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


def with_relays(spikes: Spikes, num_nodes: int, inputs: Rows, row_of: np.ndarray | None = None) -> Spikes:
    """Add relays, numbered from `num_nodes`. Each spikes once in every step where any of its inputs does.

    Relay r listens to the nodes in row `row_of[r]` of `inputs`, by default row r. They may be relays too.
    """
    row_of = np.arange(len(inputs.offsets) - 1) if row_of is None else row_of
    steps = spikes.steps()
    fired = np.zeros((num_nodes + len(row_of), -(-spikes.num_steps // 64)), "<u8")  # a bit for each step
    np.bitwise_or.at(fired, (spikes.nodes, steps // 64), np.uint64(1) << (steps % 64).astype(np.uint64))
    nested = inputs.ids.max(initial=0) >= num_nodes
    while not np.array_equal(heard := _any_of(fired, inputs)[row_of], fired[num_nodes:]):
        fired[num_nodes:] = heard
        if not nested:
            break
    octets = fired[num_nodes:].view(np.uint8)
    added = [np.flatnonzero(octets[:, step // 8] >> step % 8 & 1) for step in range(spikes.num_steps)]
    lengths = [len(each) for each in added]
    return _rows(
        spikes.num_steps,
        np.concatenate([steps, np.repeat(np.arange(spikes.num_steps), lengths)]),
        np.concatenate([spikes.nodes, np.concatenate(added) + num_nodes]),
        np.concatenate([spikes.counts, np.ones(sum(lengths), np.float32)]),
    )


def _any_of(masks: np.ndarray, rows: Rows) -> np.ndarray:
    joined = np.zeros((len(rows.offsets) - 1, masks.shape[1]), masks.dtype)
    filled = np.flatnonzero(np.diff(rows.offsets))
    starts = np.append(rows.offsets[filled], len(rows.ids))
    for first, last in pairwise(_cuts(starts)):
        listed = masks[rows.ids[starts[first] : starts[last]]]
        joined[filled[first:last]] = np.bitwise_or.reduceat(listed, starts[first:last] - starts[first])
    return joined


def _cuts(offsets: np.ndarray) -> list[int]:
    """Bounds of runs of rows with about a block of entries each."""
    return sorted({0, *offsets.searchsorted(np.arange(0, offsets[-1], BLOCK)).tolist(), len(offsets) - 1})


def _spread(count: int, most: int) -> np.ndarray:
    """One step from each of `most` equal stretches. A fixed stride could fall in with a period."""
    bounds = np.array([count * stretch // min(count, most) for stretch in range(min(count, most) + 1)])
    return bounds[:-1] + np.random.RandomState(0).randint(2**62, size=len(bounds) - 1) % np.diff(bounds)


def _only(chosen: np.ndarray, *pieces: Entries) -> Entries:
    kept = [np.isin(piece[0], chosen) for piece in pieces]
    steps, nodes, counts = (np.concatenate([a[k] for a, k in zip(each, kept)]) for each in zip(*pieces))
    return steps, nodes, counts


def _rows(num_steps: int, steps: np.ndarray, nodes: np.ndarray, counts: np.ndarray) -> Spikes:
    """From entries in any order. Repeated ones add up, as they do in a sparse matrix."""
    keys, entry = np.unique(steps.astype(np.int64) << 32 | nodes, return_inverse=True)
    sums = np.bincount(entry, counts, len(keys)).clip(max=MOST_COUNT).astype(np.float32)
    keys, sums = keys[sums > 0], sums[sums > 0]
    offsets = offsets_of(np.bincount(keys >> 32, minlength=num_steps))
    return Spikes(offsets, (keys & 0xFFFFFFFF).astype(np.int32), sums)


def _matrix(spikes: Any, num_nodes: int) -> Any:
    if not hasattr(spikes, "shape") or hasattr(spikes, "iloc"):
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


def _blocks(spikes: Any) -> Iterator[Entries]:
    """The entries that are not zero, a block at a time."""
    if isinstance(spikes, torch.Tensor) and spikes.layout != torch.strided:
        if spikes.dense_dim():
            raise InputError("spikes is sparse in only one dimension. Pass spikes.to_dense().")
        listed = spikes.detach().to_sparse_coo()
        yield from _in_blocks(*listed._indices(), listed._values())  # coalescing would copy it all
    elif getattr(spikes, "format", None) in ("csr", "csc"):
        for first, last in pairwise(_cuts(spikes.indptr)):
            major = np.repeat(np.arange(first, last), np.diff(spikes.indptr[first : last + 1]))
            span = slice(spikes.indptr[first], spikes.indptr[last])
            ids = (major, spikes.indices[span])
            yield from _in_blocks(*(ids if spikes.format == "csr" else ids[::-1]), spikes.data[span])
    elif hasattr(spikes, "tocoo"):
        listed = spikes.tocoo()
        yield from _in_blocks(listed.row, listed.col, listed.data)
    else:
        height = max(1, BLOCK // max(1, spikes.shape[1]))
        for first in range(0, spikes.shape[0], height):
            block = arrays.numbers(spikes[first : first + height], "spikes")
            steps, nodes = block.nonzero()
            yield steps + first, nodes, block[steps, nodes]


def _in_blocks(*columns: Any) -> Iterator[Entries]:
    for first in range(0, len(columns[0]), BLOCK):
        steps, nodes, counts = (arrays.numbers(each[first : first + BLOCK], "spikes") for each in columns)
        yield steps, nodes, counts


def _refuse_counts(steps: np.ndarray, nodes: np.ndarray, counts: np.ndarray, num_nodes: int) -> None:
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < num_nodes:
        raise InputError(f"spikes is malformed: it has an entry outside its {num_nodes:,} columns.")
    wrong = ~((counts >= 0) & (counts.astype(np.float64) <= MOST_COUNT))
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"spikes[{steps[at]}, {nodes[at]}] is {counts[at]}. Give counts of spikes, from 0 to "
            f"{MOST_COUNT:,.0f}. For signed spikes, pass abs(spikes)."
        )
