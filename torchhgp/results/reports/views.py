"""What the page and the plot draw, as arrays whose size does not grow with the parts."""

from typing import NamedTuple

import numpy as np

from torchhgp.hardware.constraints import ROUNDING
from torchhgp.results.outcome import Outcome, Usage
from torchhgp.results.reports.words import percent

MOST_NAMED_PARTS = 24  # more columns than this leave no room for a number in each
MOST_BARS = 128  # one Loihi chip, at three pixels a bar
MOST_MAP_SIDE = 256  # positions; a larger layer is sampled
MOST_CHAINED_PARTS = 4096  # their dense traffic matrix takes 64 MiB
CHAIN_MEMORY = 0.98  # a part pulls on the next fifty or so, which drew a sheet of 2,500 as a clear band


class PartMap(NamedTuple):
    """For each position of a layer, the part with most of its channels, and that part's share of them."""

    parts: np.ndarray  # int64 [rows, columns]
    shares: np.ndarray  # float64 [rows, columns]


def bars(usage: Usage, cores: np.ndarray) -> np.ndarray:
    """Counts by rising core. Many are sorted, fullest first, and a bar shows the fullest of its run."""
    if len(usage.counts) <= MOST_NAMED_PARTS:
        return usage.counts[np.argsort(cores)]
    count = min(len(usage.counts), MOST_BARS)
    return np.sort(usage.counts)[::-1][np.arange(count) * len(usage.counts) // count]


def over(usage: Usage, counts: np.ndarray) -> np.ndarray:
    """Which `counts` break the limit, as validity judges it."""
    return counts > (usage.capacity * (1 + ROUNDING) if isinstance(usage.capacity, float) else usage.capacity)


def fullest_share(usage: Usage) -> str:
    return percent(
        usage.fullest if over(usage, usage.counts).any() else min(usage.fullest, usage.capacity),
        usage.capacity,
    )


def blocks(outcome: Outcome, most: int) -> tuple[np.ndarray, int]:
    """Each part's place along an axis of at most `most` blocks, and the number of blocks."""
    count = outcome.num_parts
    if count <= MOST_NAMED_PARTS:
        return np.argsort(np.argsort(outcome.cores)), count
    ranks = _ranks_by_traffic(outcome) if _is_chained(outcome) else _ranks_by_node_id(outcome)
    per_block = -(-count // most)
    return ranks // per_block, -(-count // per_block)


def order_text(outcome: Outcome) -> str:
    """How `blocks` orders many parts."""
    return "ordered by shared traffic" if _is_chained(outcome) else "ordered by mean node id"


def traffic_blocks(outcome: Outcome, most: int) -> np.ndarray:
    """The traffic from each block of parts to each: float64 [blocks, blocks]."""
    block, count = blocks(outcome, most)
    senders, receivers, weights = outcome.traffic
    return np.bincount(block[senders] * count + block[receivers], weights, count**2).reshape(count, count)


def layer_blocks(outcome: Outcome, most: int) -> np.ndarray:
    """The nodes of each layer in each block of parts: int64 [layers, blocks]."""
    block, count = blocks(outcome, most)
    layers = (outcome.layer(name).ravel() for name in outcome.placed_layers)
    return np.array([np.bincount(block[parts], minlength=count) for parts in layers])


def part_maps(outcome: Outcome) -> dict[str, PartMap]:
    """A map of each layer with several axes. The last two are drawn, and any before them are channels."""
    layers = {name: outcome.layer_cores(name) for name in outcome.placed_layers}
    return {name: _part_map(parts) for name, parts in layers.items() if parts.ndim > 1}


def _is_chained(outcome: Outcome) -> bool:
    """A model's ids run from input to output. Other ids may mean nothing, and would draw noise."""
    return not outcome.populations and outcome.num_parts <= MOST_CHAINED_PARTS


def _ranks_by_node_id(outcome: Outcome) -> np.ndarray:
    mean_ids = np.bincount(outcome.parts, np.arange(len(outcome.parts))) / np.bincount(outcome.parts)
    return np.argsort(np.argsort(mean_ids, kind="stable"))


def _ranks_by_traffic(outcome: Outcome) -> np.ndarray:
    """Take next the part that shares the most traffic with those just taken. O(parts²)."""
    count = outcome.num_parts
    senders, receivers, weights = outcome.traffic
    shared = np.zeros((count, count), np.float32)
    shared[senders, receivers] = weights / weights.max(initial=0)
    shared += shared.T
    ranks, pull = np.empty(count, np.int64), np.zeros(count)
    for rank in range(count):
        part = pull.argmax()
        ranks[part] = rank
        pull = pull * CHAIN_MEMORY + shared[part]
        pull[part] = -np.inf
    return ranks


def _part_map(layer: np.ndarray) -> PartMap:
    rows, columns = (-(-side // MOST_MAP_SIDE) for side in layer.shape[-2:])
    channels = np.sort(layer.reshape(-1, *layer.shape[-2:])[:, ::rows, ::columns], axis=0)
    # In sorted order a part's channels form a run, and the longest run ends where its length peaks.
    depth = np.arange(len(channels))[:, None, None]
    run_starts = np.maximum.accumulate(depth * (np.diff(channels, axis=0, prepend=-1) != 0), axis=0)
    lengths = depth - run_starts + 1
    longest = lengths.argmax(axis=0)[None]
    return PartMap(np.take_along_axis(channels, longest, 0)[0], lengths.max(axis=0) / len(channels))
