"""Growth in rounds, at several fronts at once.

The number of fronts follows from the graph and from how often they collide, never from the threads, so the
parts are the same on any number of threads.
"""

import numpy as np

from torchhgp.kernels.growth.growth_host import (
    FRONT,
    PULL,
    SOURCE,
    SOURCE_PULL,
    Fronts,
    Growth,
    GrowthScratch,
    grow_fronts,
)
from torchhgp.kernels.growth.picks_host import (
    COST,
    PARTS,
    REACHED,
    REFUSED,
    AcceptedParts,
    accept_picks,
    count_part_costs,
    sum_pulls,
)
from torchhgp.kernels.growth.pulls_host import FULL_KEY, bucket_bits
from torchhgp.kernels.interface import SAMPLE_STEP
from torchhgp.kernels.level import Level
from torchhgp.runtime import threads
from torchhgp.runtime.atomics import LINE

MOST_FRONTS = 16  # each front takes an array of all nodes, and each thread a few more
ROUNDS_LEFT = 8  # fronts are so few that the free nodes last this many rounds, since crowded fronts collide
MOST_TOTAL_PULL = FULL_KEY >> 10  # of all the bundles of a node, so that every scale has ten bits
DAMPING = 0.5  # on scattered graphs, this share of the mean total pull is added to each node's total
PULL_NANOSECONDS = 8  # roughly; it bounds the time of one call of the kernel


class Grower:
    """The state of one growth. Its owner calls `round` until all nodes are `placed`."""

    def __init__(self, level: Level[np.ndarray], limits: tuple[int, ...], largest: int, seed: int) -> None:
        """Bundles with more than `largest` destinations count toward the limits, but pull no node."""
        nodes = len(level.groups)
        self._level = level
        pulls, self._total_pulls = _pulls(level, largest)
        # Nodes that nothing pulls come last in their group, so that they do not split up the others.
        is_unpulled = self._total_pulls == 0
        order = np.lexsort((is_unpulled, level.groups)).astype(np.uint32)
        self._growth = Growth(
            limits=np.array(limits),
            pulls=pulls,
            scales=_scales(self._total_pulls),
            order=order,
            placed=np.empty_like(order),
            with_sources=False,
        )
        starts = _first_places(is_unpulled[order], seed)
        self._fronts = Fronts(
            first_nodes=order[starts].astype(np.int64),
            cursors=starts,
            counts=np.zeros_like(starts),
            picks=np.empty((MOST_FRONTS, nodes), np.uint32),
        )
        self._accepted = AcceptedParts(
            offsets=np.zeros(nodes + 1, np.int64),
            fronts=np.empty(nodes, np.int64),
            status=np.zeros(2, np.int64),
        )
        self._scratch = _scratch(level, self._growth, min(threads.thread_count(), MOST_FRONTS))
        self._active_fronts = 1

    @property
    def parts(self) -> int:
        return int(self._accepted.status[PARTS])

    @property
    def placed(self) -> int:
        return int(self._accepted.offsets[self.parts])

    def round(self) -> int:
        """Let each active front grow a part or more. Returns the number of nodes placed."""
        active = self._active_fronts
        placed_before = self.placed
        fronts = Fronts(*(field[:active] for field in self._fronts))
        status = self._scratch.status
        status[:, FRONT] = np.arange(len(status))
        # The kernel returns whenever its budget is spent, so Python sees Ctrl-C even within one huge part.
        budget = threads.LARGEST_CHUNK // PULL_NANOSECONDS
        arguments = self._level, self._growth, fronts, self._scratch, placed_before, budget
        while status[:, FRONT].min() < active:
            threads.over_chunks(grow_fronts, min(active, len(status)), *arguments)
        accept_picks(self._growth, fronts, self._accepted)

        # The next round has one front more, less two for each that collided.
        wanted = active + 1 - 2 * int(self._accepted.status[REFUSED])
        free = len(self._total_pulls) - self.placed
        with_room = free * active // (ROUNDS_LEFT * int(fronts.counts.sum()))
        self._active_fronts = max(1, min(wanted, with_room, MOST_FRONTS))
        return self.placed - placed_before

    def unshared(self) -> float:
        """The share of the placed nodes' inbound pins that brought a new bundle to their part."""
        offsets = self._level.inbound.offsets
        members = self._growth.placed[: self.placed]
        pins = (offsets[1:][members] - offsets[members]).sum()
        return self._part_costs()[:, REACHED].sum() / max(pins, 1)

    def allow_for_scatter(self) -> None:
        """In later rounds, let sources pull and be pulled too, and favour nodes with few bundles less."""
        sources, weights = self._level.sources, self._level.weights
        pulls = self._growth.pulls
        bundles = np.flatnonzero((np.diff(sources.offsets) == 1) & (weights > 0))
        pins = sources.offsets[bundles]
        pulls[bundles, SOURCE] = sources.ids[pins]
        pulls[bundles, SOURCE_PULL] = pulls[bundles, PULL] * sources.shares[pins] // weights[bundles]

        damped = self._total_pulls + int(DAMPING * self._total_pulls.mean())
        as_source = np.bincount(sources.ids[pins], pulls[bundles, SOURCE_PULL], len(damped)).astype(np.int64)
        # A total of over half a node's pull as a source keeps its key within the word.
        scales = _scales(np.maximum(damped, as_source // 2 + 1))
        scales[self._growth.scales == 0] = 0
        self._growth = self._growth._replace(scales=scales, with_sources=True)
        self._scratch.words[:] = scales

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's part, and the nodes part by part. The parts of one front get successive ids."""
        placed = self._growth.placed
        sizes = np.diff(self._accepted.offsets[: self.parts + 1])
        part_ids = self._accepted.fronts[: self.parts].argsort(kind="stable").argsort()
        parts_of_placed = part_ids.astype(np.uint32).repeat(sizes)
        ids = np.empty_like(placed)
        ids[placed] = parts_of_placed
        return ids, placed[parts_of_placed.argsort(kind="stable")]

    def connectivity(self) -> int:
        return int(self._part_costs()[:, COST].sum() - self._level.weights[: self._level.first_tally].sum())

    def _part_costs(self) -> np.ndarray:
        level = self._level
        offsets = self._accepted.offsets[: self.parts + 1]
        costs = np.empty((self.parts, 2), np.int64)
        degree = 1 + len(level.inbound.ids) // len(level.groups)
        threads.over_rows(count_part_costs, offsets, level, offsets, self._growth.placed, costs, cost=degree)
        return costs


def _pulls(level: Level[np.ndarray], largest: int) -> tuple[np.ndarray, np.ndarray]:
    """`Growth.pulls` with no sources, and the total pull of each node's inbound bundles."""
    # An inbound edge costs its weight, and also a place under the limit, which is worth a mean weight.
    weights = np.where(level.measures == 0, level.weights, 0)
    mean_weight = weights.sum() // max(level.multiplicities.sum(), 1)
    amounts = weights + level.multiplicities * mean_weight
    amounts[np.diff(level.destinations.offsets) > largest] = 0

    totals = np.empty(len(level.groups), np.int64)
    threads.over_rows(sum_pulls, level.inbound.offsets, level, amounts, totals)
    amounts = np.ceil(amounts * (MOST_TOTAL_PULL / max(totals.max(), 1))).astype(np.int64)
    threads.over_rows(sum_pulls, level.inbound.offsets, level, amounts, totals)
    pulls = np.zeros((len(amounts), 3), np.uint32)
    pulls[:, PULL] = amounts
    return pulls, totals


def _scales(total_pulls: np.ndarray) -> np.ndarray:
    return np.maximum(FULL_KEY // np.maximum(total_pulls, 1), 1)


def _first_places(is_unpulled: np.ndarray, seed: int) -> np.ndarray:
    """Where in the order each front starts: spread evenly over the nodes that are pulled, if any are."""
    places = np.arange(len(is_unpulled)) if is_unpulled.all() else np.flatnonzero(~is_unpulled)
    steps = np.arange(MOST_FRONTS) * SAMPLE_STEP % 2**32 * len(places) // 2**32
    return places[(seed % len(places) + steps) % len(places)]


def _scratch(level: Level[np.ndarray], growth: Growth, count: int) -> GrowthScratch:
    """Rows for `count` threads. Short rows are padded, so that no two threads write to one cache line."""
    nodes = len(growth.order)
    bits = bucket_bits(nodes)
    return GrowthScratch(
        words=np.tile(growth.scales, (count, 1)),
        maxima=np.zeros((count, (nodes >> bits) + LINE), np.int64),
        upper_maxima=np.zeros((count, (nodes >> 2 * bits) + LINE), np.int64),
        bucket_bits=bits,
        cells=np.zeros((count, len(level.weights)), np.int64),
        new_bundles=np.empty((count, np.diff(level.inbound.offsets).max() + 2 * LINE), np.uint32),
        loads=np.zeros((count, LINE, len(growth.limits)), np.int64),
        status=np.zeros((count, 2 * LINE), np.int64),
    )
