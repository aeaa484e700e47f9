"""The settings of the pipeline. `presets.py` fills them in."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Coarsening:
    """With every default, coarsening is the paper's as printed."""

    per_pin: bool = False  # divide what an edge adds to a rating by its size
    noise: float = 0.0  # the most that tie noise adds to a rating, as a fraction; at most 1/16
    candidates: int = 1  # for each node, matched in as many rounds
    exact_matching: bool = False  # the heaviest matching on the pseudo-forest, by dynamic programming
    materialise: bool = True  # keep every node's neighbours in memory, and update them level by level
    mass: float = 0.0  # how strongly ratings favour light nodes
    twins: int = 0  # nodes with the same inbound bundles pair without rating, up to this many a cluster
    leftovers: bool = False  # nodes that found no mate pair with a neighbour's neighbour
    largest_rated: float | None = None  # in parts: ratings leave out bundles with more pins than these hold
