"""The settings of the search for a given number of parts, and how they follow from a preset and a graph."""

from dataclasses import dataclass, replace

from torch import Tensor

from torchhgp.kernels.level import Level
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing, Coarsening, Options
from torchhgp.search.strategy import coarsening_for, work

LARGE = Annealing(sweeps=5, boost=20, slack=0.15, strict=0.05)
SMALL = Annealing(sweeps=100, cooling=5, slack=0.2, strict=0.05)
FIRST = replace(SMALL, sweeps=200)


@dataclass(frozen=True)
class Plan:
    coarsening: Coarsening
    finest_work: int
    annealing: Annealing = LARGE
    small: Annealing = SMALL
    first: Annealing = FIRST
    small_work: int = 150_000
    nodes_a_part: int = 30
    clusters_a_part: int = 2
    fewest_a_part: int = 3
    merging: float = 0.5
    power: int = 2
    spacing: float = 1.5
    starts: int = 4
    branches: int = 1
    fork: int = 4
    passes: int = 1
    cycles: int = 0
    crossings: int = 0
    rise: float = 1.05
    floor: float = 1
    relax: float = 1
    candidates: int = 2
    rounds: int = 2


def choose_plan(level: Level[Tensor], options: Options, context: Context) -> Plan:
    plan = Plan(coarsening_for(level, options.coarsening, context), work(level))
    return replace(plan, passes=1 + options.passes // 4, cycles=options.passes // 4)
