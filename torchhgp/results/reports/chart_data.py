"""What the page and the plot draw, as arrays whose size does not grow with the parts."""

import math
from typing import NamedTuple

import numpy as np

from torchhgp.results.outcome import Outcome

MOST_NAMED_PARTS = 24  # more columns than this leave no room for a number in each
MOST_BARS = 128  # one Loihi chip, at three pixels a bar
MOST_MAP_SIDE = 256  # positions; a larger layer is sampled
MOST_ORDERED_BY_TRAFFIC = 4096  # parts; their dense traffic matrix takes 64 MiB
# In the order by traffic, a part attracts the next fifty or so. That drew a sheet of 2,500 as a clear band.
ATTRACTION_DECAY = 0.98


class CoreMap(NamedTuple):
    """For each position of a layer, the core with most of its channels, and that core's share of them."""

    cores: np.ndarray  # int64 [rows, columns]
    shares: np.ndarray  # float64 [rows, columns]


def bars(counts: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """The heights of the bars for a count of each part.

    A few parts get a bar each, by rising core. Many are sorted from the fullest, and a bar shows the
    fullest of the parts that it stands for.
    """
    if len(counts) <= MOST_NAMED_PARTS:
        return counts[np.argsort(cores)]
    num_bars = min(len(counts), MOST_BARS)
    return np.sort(counts)[::-1][np.arange(num_bars) * len(counts) // num_bars]


def binned_traffic(outcome: Outcome, most_bins: int) -> np.ndarray:
    """The traffic from each bin of parts to each: float64 [bins, bins]."""
    part_bins, num_bins = _bins(outcome, most_bins)
    senders, receivers, weights = outcome.traffic
    cells = part_bins[senders] * num_bins + part_bins[receivers]
    return np.bincount(cells, weights, num_bins**2).reshape(num_bins, num_bins)


def binned_layers(outcome: Outcome, most_bins: int) -> np.ndarray:
    """The nodes of each layer in each bin of parts: int64 [layers, bins]."""
    part_bins, num_bins = _bins(outcome, most_bins)
    layers = (outcome.layer_parts(name).ravel() for name in outcome.placed_layers)
    return np.array([np.bincount(part_bins[parts], minlength=num_bins) for parts in layers])


def order_text(outcome: Outcome) -> str:
    """How parts are ordered into bins, where they are too many to name."""
    return "ordered by shared traffic" if _is_ordered_by_traffic(outcome) else "ordered by mean node id"


def core_maps(outcome: Outcome) -> dict[str, CoreMap]:
    """A map of each layer with several axes. The last two are drawn, and any before them are channels."""
    layers = {name: outcome.layer_cores(name) for name in outcome.placed_layers}
    return {name: _core_map(cores) for name, cores in layers.items() if cores.ndim > 1}


def _bins(outcome: Outcome, most_bins: int) -> tuple[np.ndarray, int]:
    """Each part's bin along an axis of a chart, and the number of bins. A few parts get a bin each."""
    num_parts = outcome.num_parts
    if num_parts <= MOST_NAMED_PARTS:
        return _ranks(outcome.cores), num_parts
    if _is_ordered_by_traffic(outcome):
        ranks = _ranks_by_traffic(outcome)
    else:
        id_sums = np.bincount(outcome.parts, np.arange(len(outcome.parts)))
        ranks = _ranks(id_sums / np.bincount(outcome.parts))
    per_bin = math.ceil(num_parts / most_bins)
    return ranks // per_bin, math.ceil(num_parts / per_bin)


def _is_ordered_by_traffic(outcome: Outcome) -> bool:
    """A model's ids run from input to output. Other ids may mean nothing, and would draw noise."""
    return not outcome.populations and outcome.num_parts <= MOST_ORDERED_BY_TRAFFIC


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable"))


def _ranks_by_traffic(outcome: Outcome) -> np.ndarray:
    """Take next the part that shares the most traffic with those just taken. O(parts²)."""
    num_parts = outcome.num_parts
    senders, receivers, weights = outcome.traffic
    shared = np.zeros((num_parts, num_parts), np.float32)
    shared[senders, receivers] = weights / weights.max(initial=0)
    shared += shared.T
    ranks = np.empty(num_parts, np.int64)
    attraction = np.zeros(num_parts)
    for rank in range(num_parts):
        part = attraction.argmax()
        ranks[part] = rank
        attraction = attraction * ATTRACTION_DECAY + shared[part]
        attraction[part] = -np.inf
    return ranks


def _core_map(cores: np.ndarray) -> CoreMap:
    rows, columns = cores.shape[-2:]
    row_step, column_step = math.ceil(rows / MOST_MAP_SIDE), math.ceil(columns / MOST_MAP_SIDE)
    channels = np.sort(cores.reshape(-1, rows, columns)[:, ::row_step, ::column_step], axis=0)
    # In sorted order a core's channels form a run, and the longest run ends where its length peaks.
    depth = np.arange(len(channels))[:, None, None]
    starts_run = np.diff(channels, axis=0, prepend=-1) != 0
    run_starts = np.maximum.accumulate(np.where(starts_run, depth, 0), axis=0)
    lengths = depth - run_starts + 1
    longest = lengths.argmax(axis=0, keepdims=True)
    return CoreMap(np.take_along_axis(channels, longest, axis=0)[0], lengths.max(axis=0) / len(channels))
