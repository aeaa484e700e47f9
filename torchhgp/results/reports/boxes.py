"""A mapping in blocks as slices of layers, which is how Lava, NxTF and PACMAN describe a core."""

import itertools
from typing import NamedTuple

from torchhgp.errors import InputError
from torchhgp.results.outcome import Outcome


class Box(NamedTuple):
    """One block of a layer."""

    population: str
    slices: tuple[slice, ...]  # one for each axis of the population


def boxes(outcome: Outcome) -> dict[int, list[Box]]:
    """The boxes of each core, by rising core, and within a core by population and position."""
    if outcome.block_shapes is None:
        raise InputError(
            "This mapping is not in blocks, so a core's neurons form no boxes. Partition with blocks=True."
        )
    held: dict[int, list[Box]] = {core: [] for core in sorted(outcome.cores.tolist())}
    for name, shape in outcome.block_shapes.items():
        cores = outcome.layer_cores(name)
        axes = [
            [slice(start, min(start + side, length)) for start in range(0, length, side)]
            for length, side in zip(cores.shape, shape, strict=True)
        ]
        for slices in itertools.product(*axes):
            corner = tuple(each.start for each in slices)
            held[int(cores[corner])].append(Box(name, slices))
    return held
