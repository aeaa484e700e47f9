"""The settings of the pipeline. `presets.py` fills them in."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Coarsening:
    """With every default, coarsening is the paper's as printed."""

    per_pin: bool = False  # divide what an edge adds to a rating by its size
    root: bool = False  # or by the square root of that
    noise: float = 0.0  # the most that tie noise adds to a rating, as a fraction; at most 1/16
    candidates: int = 1  # for each node, matched in as many rounds
    exact_matching: bool = False  # the heaviest matching on the pseudo-forest, by dynamic programming
    materialise: bool = True  # keep every node's neighbours in memory, and update them level by level
    largest: int = 2**31  # a bundle of more pins than this is left out of ratings
    rated_degree: int = 0  # nodes with more inbound bundles are rated on a sample of about this many
    twins: int = 0  # nodes with the same inbound bundles pair without rating, up to this many a cluster
    twins_alone: float = 1  # while a larger share of the nodes pair so, the others wait unrated
    near_twins: bool = False  # nodes that would be twins but for pruning are contracted first, in runs
    two_hop: bool = False  # nodes that found no mate pair with a neighbour's neighbour


@dataclass(frozen=True)
class Annealing:
    sweeps: int  # over the finest level
    boost: float = 40  # a coarse level gets the finest's work, but at most this many times its sweeps
    spacing: float = 1.3  # a level is refined once it has this many times the nodes of the last refined
    temperature: float = 0.5  # the first temperature, in connectivity per node
    warming: float = 0.3  # longer runs can start hotter: the temperature grows with this power of the effort
    cooling: float = 10  # the first temperature over the last
    slack: float = 0.25  # how far over a limit a part may run, as a fraction of it
    strict: float = 0.2  # the last sweeps, as a fraction, in which no move may add overload
    edge_floor: float = 0.4  # the lowest price of an edge over a limit, in mean edge weights
    batches: int = 8  # in a sweep; a power of two. Each is a meeting of threads, or two launches.
    looks: int = 1  # the targets that a node considers in a visit; more where edges spread widely


@dataclass(frozen=True)
class Options:
    coarsening: Coarsening
    prefix_rounds: int = 0  # of the paper's refinement, at every level
    annealing: Annealing | None = None  # after matching
    grown: Annealing | None = None  # after growth; None leaves growth out
    trials: tuple[float, ...] = ()  # shorter runs, as shares of `grown`, that first find the number of parts
    widest: float = 6  # from this connectivity per unit of edge weight, growth is the only start
    most_scatter: float = 0.75  # above this (see `strategy.py`), annealing such a start gains about 0.1%
    passes: int = 1  # up and down the levels; later ones recombine the results of earlier ones
    sparse_passes: int = 1  # where nodes have few pins, more passes pay
    sparse: Annealing | None = None  # and shorter ones; None keeps `annealing`
    dense: Annealing | None = None  # where nodes have so many pins that rating takes longest, longer runs
    idle: float = 0.01  # a fine level that gains a smaller fraction cuts the next one's effort in proportion
    least_work: int = 0  # a smaller graph gets as much annealing as one of this many pins
    effort: float = 1  # of the searches that have schedules of their own: polishing, and the time objective
    circuits: bool = False  # sparse graphs whose edges have no source are rated by `root`, in fewer passes
    pack: bool = False
    many_parts: Annealing | None = None  # in place of `annealing` on levels with many parts
