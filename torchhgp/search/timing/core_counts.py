"""On how many cores to search. More cores share the work, but make the barrier after each step longer."""

import math

from torchhgp.hardware.chips import Chip
from torchhgp.search.timing.candidates import TIME_TOLERANCE, TimedParts
from torchhgp.search.timing.spreading import TimeProblem

MUCH_SHORTER_BARRIER = 0.25  # one that saves at least this share of the busiest cores' time


def cores_of_whole_chips(chip: Chip, parts: int) -> int:
    """All cores of the chips that so many parts need."""
    return parts + -parts % (chip.cores or 1)


def core_counts(task: TimeProblem, fewest: int, most: int) -> list[int]:
    """The counts to consider, the largest first: all cores, halves, and the last before a longer barrier."""
    cores_per_tile = task.chip.mesh.cores_per_tile if task.chip.mesh else 1
    counts = {fewest}
    counts |= {most >> halvings for halvings in range(most.bit_length())}
    counts |= {(tiles - 1) * cores_per_tile for tiles, _ in task.costs.barrier_time}
    return sorted((count for count in counts if fewest <= count <= most), reverse=True)


def is_promising(task: TimeProblem, count: int, best: TimedParts) -> bool:
    """Whether `count` cores, which are fewer than `best` has, might be nearly as fast.

    No core is done before its busiest node, and on large networks the rest of the time grew at least with the
    square root of a part's load. It grows less where packets take most of it, as in small dense layers. So a
    barrier that is much shorter is tried unless even a perfect balance would be too slow.
    """
    busy = best.time - best.predicted.barrier
    barrier = task.costs.barrier(task.chip.tiles_for(count))
    busiest_node = min(float(task.node_times.max()), busy)
    least_busy = busiest_node + (busy - busiest_node) * math.sqrt(max(best.total / count, 1))
    if best.predicted.barrier - barrier >= MUCH_SHORTER_BARRIER * busy:
        perfectly_balanced = task.node_times.sum() / (2 * count)  # a core receives while it sends
        least_busy = min(least_busy, perfectly_balanced)
    return least_busy + barrier <= TIME_TOLERANCE * best.time
