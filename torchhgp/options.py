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
    favour_light: float = 0.0  # ratings fall with this power of the number of nodes in a cluster
    twins: int = 0  # nodes with the same inbound bundles pair without rating, up to this many a cluster
    leftovers: bool = False  # nodes that found no mate pair with a neighbour's neighbour


@dataclass(frozen=True)
class Annealing:
    sweeps: int  # over the finest level
    boost: float = (
        30  # a coarse level gets as much work as the finest, but at most this many times the sweeps
    )
    spacing: float = 1.3  # a level is refined once it has this many times the nodes of the last refined
    heat: float = 1.0  # the first temperature, in connectivity per node
    cooling: float = 30  # the first temperature over the last
    slack: float = 0.5  # how far over a limit a part may run, as a fraction of it
    strict: float = 0.2  # the last sweeps, as a fraction, in which no move may add overload
    rise: float = 1.2
    fall: float = 1.1
    size_floor: float = 1.0
    edge_floor: float = 0.4
    batches: int = 8
    texp: float = 0.0
    bexp: float = 1.0


@dataclass(frozen=True)
class Options:
    coarsening: Coarsening
    prefix_rounds: int = 0  # of the paper's refinement, at every level
    annealing: Annealing | None = None  # after matching
    grown: Annealing | None = None  # after growth; None leaves growth out
    pack: bool = False
    attempts: int = 1  # at most, where the graph is small: the best one wins
