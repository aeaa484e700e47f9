"""The presets. Each is a few changes to another, tuned on the benchmark's kinds of network."""

import math
from dataclasses import dataclass, replace

from torchhgp.errors import InputError
from torchhgp.search.coarsening.settings import TWO_HOP_SHARE, Coarsening
from torchhgp.search.schedules import DEFAULT_SCHEDULES, FAST_SCHEDULES, QUALITY_SCHEDULES, Schedules


@dataclass(frozen=True)
class Preset:
    """How much a search does, on any graph. `plan.py` fits it to one graph.

    Attributes:
        prefix_rounds: of the paper's refinement, at every level. With any, the search is the paper's: it
            grows no parts, anneals no levels, and packs only to meet `max_parts`.
        passes: up and down the levels. The later ones recombine the results of the earlier ones.
        sparse_passes: the same for a sparse graph, where chance in coarsening decides most.
        circuit_passes: the same for a circuit.
        bisection_passes: the same for `num_parts=2`. More parts get fewer.
        least_balanced_passes: the fewest that any `num_parts` gets.
        most_reach: where grown parts cut an edge this often on average, the search uses no levels.
        most_scatter: above this scatter, it does not even anneal the grown parts.
        trials: the short runs that come before the long one where there are no levels.
        time_runs: how often the time objective searches again from its best result.
        polishes: the search only refines its start, in one cool run on the finest level.
    """

    coarsening: Coarsening
    schedules: Schedules = DEFAULT_SCHEDULES
    prefix_rounds: int = 0
    passes: int = 1
    sparse_passes: int = 1
    circuit_passes: int = 1
    bisection_passes: int = 1
    least_balanced_passes: int = 1
    most_reach: float = 6
    most_scatter: float = 0.75
    trials: int = 0
    time_runs: int = 0
    polishes: bool = False

    @property
    def is_paper(self) -> bool:
        return self.prefix_rounds > 0


PAPER = Preset(Coarsening(per_pin=True, noise=0.02, candidates=4, exact_matching=True), prefix_rounds=16)

DEFAULT = Preset(
    Coarsening(
        per_pin=True,
        noise=0.06,
        candidates=2,
        exact_matching=True,
        materialise=False,
        rated_degree=96,
        twins=8,
        near_twins=True,
        two_hop=TWO_HOP_SHARE,
    ),
    sparse_passes=3,
    circuit_passes=2,
    bisection_passes=2,
)

FAST = Preset(
    replace(DEFAULT.coarsening, rated_degree=48, candidates=1, twins_first=0.65),
    FAST_SCHEDULES,
    most_reach=4,
    most_scatter=0.5,
)

QUALITY = Preset(
    DEFAULT.coarsening,
    QUALITY_SCHEDULES,
    passes=12,
    sparse_passes=24,
    circuit_passes=16,
    bisection_passes=14,
    least_balanced_passes=3,
    most_scatter=math.inf,
    trials=2,
    time_runs=3,
)

PRESETS = {"paper": PAPER, "fast": FAST, "default": DEFAULT, "quality": QUALITY}


def preset_named(name: str) -> Preset:
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"No preset is called {name!r}. Use one of {', '.join(PRESETS)}.")
    return PRESETS[name]


def for_polishing(preset: Preset) -> Preset:
    return replace(preset, polishes=True)


def for_repair(preset: Preset) -> Preset:
    """The search only brings its start within the limits, and packs it."""
    return replace(preset, prefix_rounds=0, most_reach=0, most_scatter=-1)
