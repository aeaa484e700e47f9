"""Growth in rounds, at several fronts at once.

The number of fronts follows from the graph and from how often they collide, never from the threads, so the
parts are the same on any number of those.
"""

import numpy as np

from torchhgp.kernels.growth.growth_host import (
    FRONT,
    PULL,
    SOURCE,
    SOURCE_PULL,
    Fronts,
    Growth,
    Scratch,
    grow_fronts,
)
from torchhgp.kernels.growth.picks_host import PARTS, REFUSED, Accepted, accept_picks, cost_parts, sum_pulls
from torchhgp.kernels.growth.pulls_host import FULL_KEY, block_bits
from torchhgp.kernels.interface import SAMPLE_STEP
from torchhgp.kernels.level import Level
from torchhgp.runtime import threads
from torchhgp.runtime.atomics import LINE

MOST_FRONTS = 16
ROUNDS_LEFT = 8  # fronts are so few that the free nodes last this many rounds
HEAVIEST = 1 << 19  # the most pull of all the bundles of a node, so that every scale has ten bits
DAMPING = 0.5  # of the mean pull of a node's bundles, added to each node's on scattered graphs


class Grower:
    def __init__(self, level: Level[np.ndarray], limits: tuple[int, ...], largest: int, seed: int) -> None:
        nodes = len(level.groups)
        pulls, self._totals = _pulls(level, largest)
        # Nothing pulls a node with no inbound bundle. Such nodes come last, so as to split up no others.
        unpulled = self._totals == 0
        order = (2 * level.groups + unpulled).argsort(kind="stable").astype(np.uint32)
        places = np.flatnonzero(unpulled[order] == unpulled.all())
        steps = np.arange(MOST_FRONTS) * SAMPLE_STEP % 2**32 * len(places) // 2**32
        starts = places[(seed % len(places) + steps) % len(places)]
        picks = np.empty((MOST_FRONTS, nodes), np.uint32)
        self._level = level
        self._growth = Growth(
            np.array(limits), pulls, _scales(self._totals), order, np.empty_like(order), False
        )
        self._fronts = Fronts(order[starts].astype(np.int64), starts, np.zeros_like(starts), picks)
        self._accepted = Accepted(
            np.zeros(nodes + 1, np.int64), np.empty(nodes, np.int64), np.zeros(2, np.int64)
        )
        self._scratch = _scratch(level, self._growth, min(threads.thread_count(), MOST_FRONTS))
        self._active = 1

    @property
    def parts(self) -> int:
        return int(self._accepted.status[PARTS])

    @property
    def placed(self) -> int:
        return int(self._accepted.offsets[self.parts])

    def round(self) -> int:
        """Let each front take a turn. Returns the number of nodes placed."""
        count, status, before = self._active, self._scratch.status, self.placed
        fronts = Fronts(*(each[:count] for each in self._fronts))
        status[:, FRONT], self._accepted.status[REFUSED] = np.arange(len(status)), 0
        while status[:, FRONT].min() < count:  # Python sees Ctrl-C in between, even within one huge part
            arguments = self._level, self._growth, fronts, self._scratch, before, threads.LARGEST_CHUNK // 8
            threads.over_chunks(grow_fronts, min(count, len(status)), *arguments)
        accept_picks(self._growth, fronts, self._accepted)
        room = (len(self._totals) - self.placed) * count // (ROUNDS_LEFT * int(fronts.counts.sum()))
        self._active = max(1, min(count + 1 - 2 * int(self._accepted.status[REFUSED]), room, MOST_FRONTS))
        return self.placed - before

    def unshared(self) -> float:
        """The share of the placed nodes' inbound pins that brought a bundle to their part."""
        offsets, members = self._level.inbound.offsets, self._growth.placed[: self.placed]
        return self._costs()[:, 1].sum() / max((offsets[1:][members] - offsets[members]).sum(), 1)

    def allow_for_scatter(self) -> None:
        """From now on sources pull and are pulled too, and a node's degree counts for less."""
        sources, pulls, scales = self._level.sources, self._growth.pulls, self._growth.scales
        lone = np.flatnonzero((np.diff(sources.offsets) == 1) & (self._level.weights > 0))
        places = sources.offsets[lone]
        pulls[lone, SOURCE] = sources.ids[places]
        pulls[lone, SOURCE_PULL] = pulls[lone, PULL] * sources.shares[places] // self._level.weights[lone]
        sent = np.bincount(sources.ids[places], pulls[lone, SOURCE_PULL], len(scales)).astype(np.int64)
        # With no less than half of what it sends as its total, a node's key stays within bounds.
        scales = _scales(np.maximum(self._totals + int(DAMPING * self._totals.mean()), sent // 2 + 1)) * (
            scales > 0
        )
        self._growth, self._scratch.words[:] = self._growth._replace(scales=scales, with_sources=True), scales

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's part, and the nodes part by part. The parts of one front get ids in a row."""
        placed, sizes = self._growth.placed, np.diff(self._accepted.offsets[: self.parts + 1])
        ranks = self._accepted.owners[: self.parts].argsort(kind="stable").argsort()
        ids, parts = np.empty_like(placed), ranks.astype(np.uint32).repeat(sizes)
        ids[placed] = parts
        return ids, placed[parts.argsort(kind="stable")]

    def connectivity(self) -> int:
        return int(self._costs()[:, 0].sum() - self._level.weights[: self._level.first_tally].sum())

    def _costs(self) -> np.ndarray:
        offsets, costs = self._accepted.offsets[: self.parts + 1], np.empty((self.parts, 2), np.int64)
        degree = 1 + len(self._level.inbound.ids) // len(self._totals)
        threads.over_rows(cost_parts, offsets, self._level, offsets, self._growth.placed, costs, cost=degree)
        return costs


def _pulls(level: Level[np.ndarray], largest: int) -> tuple[np.ndarray, np.ndarray]:
    """`Growth.pulls` with no sources, and the pull of all the bundles of each node."""
    # An inbound edge costs its weight, and also a place under the limit, which is worth a mean weight.
    weights, totals = level.weights * (level.measures == 0), np.empty(len(level.groups), np.int64)
    worths = weights + level.multiplicities * (weights.sum() // max(level.multiplicities.sum(), 1))
    worths *= np.diff(level.destinations.offsets) <= largest
    threads.over_rows(sum_pulls, level.inbound.offsets, level, worths, totals)
    worths = np.ceil(worths * (HEAVIEST / max(totals.max(), 1))).astype(np.int64)
    threads.over_rows(sum_pulls, level.inbound.offsets, level, worths, totals)
    pulls = np.zeros((len(worths), 3), np.uint32)
    pulls[:, PULL] = worths
    return pulls, totals


def _scales(totals: np.ndarray) -> np.ndarray:
    return np.maximum(FULL_KEY // np.maximum(totals, 1), 1)


def _scratch(level: Level[np.ndarray], growth: Growth, count: int) -> Scratch:
    """Short rows are padded, so that no two threads write to one cache line."""
    nodes, bits = len(growth.order), block_bits(len(growth.order))
    return Scratch(
        np.tile(growth.scales, (count, 1)),
        np.zeros((count, (nodes >> bits) + LINE), np.int64),
        np.zeros((count, (nodes >> 2 * bits) + LINE), np.int64),
        np.zeros((count, len(level.weights)), np.int64),
        np.empty((count, np.diff(level.inbound.offsets).max() + 2 * LINE), np.uint32),
        np.zeros((count, LINE, len(growth.limits)), np.int64),
        np.zeros((count, 2 * LINE), np.int64),
        bits,
    )
