"""Every choice that is made from a graph's structure: growth or matching, which schedule, how much effort."""

from dataclasses import dataclass, replace

from torch import Tensor

from torchhgp.kernels.level import SIZE, Level, Parts, lengths, node_count, pin_count, total_weight
from torchhgp.kernels.schedule import MOST_LOOKS
from torchhgp.search.context import Context
from torchhgp.search.options import Annealing, Coarsening, Options

NODE_WORK = 10  # a visit to a node takes about as long as this many pins

SPARSE = 6  # pins a node. Below this, chance in coarsening decides more than annealing can undo.
MOST_WORK = 2_000_000  # larger sparse graphs get fewer extra passes: over many parts, chance evens out
# Where no edge has a source, dividing ratings by the root of an edge's size takes 5% off a pass, so this
# share of the passes does. Layered networks lose by it: their edges to pooling must outweigh the wide ones.
CIRCUIT_PASSES = 0.7
FRESH_PASSES = 0.34  # the fraction of passes that start from scratch

GROWN_GAIN = 0.15  # annealing takes up to this much off grown parts, where edges do not spread widely
SECOND_EFFORT = 0.15  # the share of their sweeps that they get then, as a second start

# A graph's *scatter* is the parts that an edge reaches for each of its destinations: 0.1 in a reservoir, and
# near 1 with no locality. The more it is, the dearer is an edge's place in a part, and the less that a high
# temperature undoes is found again.
PLAIN_SCATTER = 0.09  # above this, temperature and slack fall in proportion
FLOOR_SCATTERS = 0.05, 0.25  # between these, an edge's least price rises from 0 to a mean weight
SOME_SCATTER, NARROWER = 0.06, 0.8  # from this scatter on, levels stop paying at this share of `widest`
LEAST_SLACK = 0.02
DOUBTFUL_SCATTER, TRIAL = 0.35, 0.2  # from here on a trial, with this share of the sweeps, comes first
WORTHWHILE = 0.003  # a trial that gains less ends refinement: the whole run then gains under 1%
IDLE_PASSES = 4  # recombination ends after this many passes in a row that gain nothing

# A bundle with more pins than this many parts hold is cut anyway, and rating it takes quadratic time.
RATED_PARTS = 4
ALWAYS_RATED, NEVER_RATED = 4096, 20_000  # pins: bounds on that rule, for very small and very large parts

DENSE = 40  # inbound bundles a node; with fewer, ratings are quick, and end 1 to 3% below near twins

WORK_SPACING = 1.3  # where merging nodes removes few pins, as in pruned layers, fewer levels are refined
FEWEST_A_PART = 3  # nodes; refining a coarser level gained nothing
# Where a level of a V-cycle keeps this share of its nodes, and so few a part, they have met the borders.
SLOW, SLOW_A_PART = 0.75, 100
MANY_PARTS = 40  # with this many, a high temperature undoes more than the sweeps can recover
# Where a level with this many nodes a part gains less than `options.idle`, the next gets less effort.
MANY_A_PART, LEAST_SHARE = 30, 0.25

MOST_SWEEPS_A_NODE = 2  # tiny levels have few states to visit
# Where edges spread over many parts, few of the parts that a node draws are near it. Further looks are cheap,
# since they share the weighing of its origin: with 50 parts an edge they take 4% off in the same time.
SPREAD_A_LOOK = 6
LOOK_COST = 0.3  # in visits

REDUCING_SWEEPS = 60  # of one try to dissolve parts
LAST_TRY_WORK, LAST_TRY_SWEEPS_A_NODE = 50_000_000, 10  # bounds on the longer tries that follow a failure
LAST_TRIES = 3

# Levels of clusters get so many times the sweeps, as long as that times their pins is within the work.
CLUSTER_EFFORT, CLUSTER_WORK = 4, 12_000_000
FEW_CLUSTERS = Annealing(8, boost=30, temperature=0.6, strict=0.1)  # where parts are few
MANY_CLUSTERS = Annealing(9, temperature=0.35)
CLUSTER_SPREAD = 1.5  # layers still gain 10% from matching at a spread where reservoirs gain nothing
# A correction of routes is no warmer than the run before it ended, so that the counts stay nearly true.
COOL_CORRECTION = Annealing(16, temperature=0.03, cooling=3, slack=0.04, strict=0.25, edge_floor=1)
SCATTERED_CORRECTION = Annealing(24, temperature=0.1, cooling=4, slack=0.1, edge_floor=0.3)
GENTLE, MOST_GENTLE_SWEEPS = Annealing(8, boost=30, temperature=0.075, cooling=4, strict=0.1), 10
# Single nodes cannot bring a part far back under a limit on edges, so polishing prices that dearly.
POLISHING = Annealing(16, temperature=0.2, cooling=5, slack=0.04, strict=0.25, edge_floor=2, looks=2)


@dataclass(frozen=True)
class Strategy:
    """A preset's settings, fitted to one graph."""

    options: Options
    matching: bool  # otherwise the start is annealed as it is, with no levels
    finest_work: int
    scatter: float = 0  # of the start, where that is annealed as it is

    @property
    def efforts(self) -> tuple[float, ...]:
        """The runs that anneal the start as it is, as shares of `options.grown`."""
        if self.scatter > self.options.most_scatter:
            return ()
        return (*(self.options.trials or (TRIAL,) * (self.scatter > DOUBTFUL_SCATTER)), 1.0)

    def is_futile(self, before: int, after: int) -> bool:
        """Whether trials that took connectivity from `before` to `after` leave nothing to hope for."""
        return after >= before or (self.scatter > DOUBTFUL_SCATTER and after > (1 - WORTHWHILE) * before)

    @property
    def fresh_passes(self) -> int:
        return min(int(FRESH_PASSES * self.options.passes) + 1, self.options.passes)

    def is_coarse_enough(self, level: Level[Tensor], clusters: Parts, parts: Parts) -> bool:
        """Whether a V-cycle within `parts` stops at these clusters of a level."""
        is_slow = clusters.total > SLOW * node_count(level)
        return clusters.total <= (SLOW_A_PART if is_slow else FEWEST_A_PART) * parts.total

    def spacing(self, parts: int) -> float:
        annealing = self._annealing(parts)
        return annealing.spacing if annealing else 0

    def _annealing(self, parts: int) -> Annealing | None:
        return (self.options.many_parts if parts >= MANY_PARTS else None) or self.options.annealing

    def schedule(self, level: Level[Tensor], parts: Parts, is_finest: bool) -> Annealing | None:
        """How to anneal a level of the hierarchy, if at all."""
        if not is_finest and node_count(level) < FEWEST_A_PART * parts.total:
            return None
        return self._annealing(parts.total)

    def effort(self, level: Level[Tensor], annealing: Annealing) -> float:
        """Coarse levels are cheap and matter most, so each gets about the finest level's work."""
        return min(self.finest_work / work(level), annealing.boost)

    def next_share(self, level: Level[Tensor], parts: Parts, before: int, after: int) -> float:
        """Of its effort, for the level after one that took connectivity from `before` to `after`."""
        if node_count(level) < MANY_A_PART * parts.total:
            return 1
        return min(max((before - after) / (self.options.idle * max(before, 1)), LEAST_SHARE), 1)

    def second_effort(self, grown: int, matched: int) -> float:
        """What grown parts get once matching has found its own, by the connectivity of the two."""
        return SECOND_EFFORT * (grown * (1 - GROWN_GAIN) <= matched)


def choose_strategy(level: Level[Tensor], start: int | None, options: Options, context: Context) -> Strategy:
    """`start` is the connectivity of grown or given parts, which shows how widely edges spread.

    Where every edge reaches many parts anyway, no cluster holds one, and rating takes long for nothing.
    """
    weight = total_weight(level) if start is not None and options.grown else 0
    reach = (start or 0) / max(weight, 1)
    scatter = reach * len(level.weights) / max(len(level.destinations.ids), 1)
    widest = options.widest * (NARROWER if scatter >= SOME_SCATTER else 1)
    spread = start is not None and bool(options.grown) and (reach >= widest or not weight)
    if spread and scatter and options.grown:
        options = replace(options, grown=_for_scatter(options.grown, scatter))
    options = replace(options, coarsening=coarsening_for(level, options.coarsening, context))
    if pin_count(level) < SPARSE * node_count(level):
        is_circuit = options.circuits and not len(level.sources.ids)
        most = options.sparse_passes * (CIRCUIT_PASSES if is_circuit else 1)
        passes = max(options.passes, int(most * min(1, MOST_WORK / work(level))))
        options = replace(options, coarsening=replace(options.coarsening, root=is_circuit))
        options = replace(
            options, passes=passes, annealing=options.sparse or options.annealing, many_parts=None
        )
    elif _is_dense(level):
        options = replace(options, annealing=options.dense or options.annealing)
    return Strategy(options, not spread, max(work(level), options.least_work), scatter * spread)


def _is_dense(level: Level[Tensor]) -> bool:
    return len(level.inbound.ids) >= DENSE * node_count(level)


def _for_scatter(options: Annealing, scatter: float) -> Annealing:
    share, (low, high) = min(PLAIN_SCATTER / scatter, 1), FLOOR_SCATTERS
    return replace(
        options,
        temperature=share * options.temperature,
        slack=max(share * options.slack, LEAST_SLACK),
        edge_floor=max(options.edge_floor, min((scatter - low) / (high - low), 1)),
    )


def work(level: Level[Tensor]) -> int:
    return pin_count(level) + NODE_WORK * node_count(level)


def is_too_close(level: Level[Tensor], finer: Level[Tensor], spacing: float) -> bool:
    """Whether refining `level` would add too little to refining `finer`, for what it costs."""
    return node_count(level) * spacing > node_count(finer) or work(level) * min(spacing, WORK_SPACING) > work(
        finer
    )


def largest_rated(level: Level[Tensor], context: Context) -> int:
    """The most pins that a bundle may have and still count in ratings."""
    nodes_a_part = context.limits[SIZE] * node_count(level) // max(int(level.sums[:, SIZE].sum()), 1)
    return min(max(RATED_PARTS * nodes_a_part, ALWAYS_RATED), NEVER_RATED)


def coarsening_for(level: Level[Tensor], options: Coarsening, context: Context) -> Coarsening:
    options = replace(options, largest=largest_rated(level, context))
    widest = int(lengths(level.destinations).max()) if len(level.weights) else 0
    if not _is_dense(level):
        options = replace(options, near_twins=False)
    if widest <= options.rated_degree:
        options = replace(options, rated_degree=0)
    if widest > options.largest:
        # Listing the neighbours in a bundle that ratings leave out would take quadratic memory for nothing,
        # and its pins may have no other neighbour.
        options = replace(options, materialise=False, two_hop=True)
    return options


def looks_for(level: Level[Tensor], connectivity: int, fewest: int = 1) -> int:
    """The targets that a node considers in one visit."""
    spread = connectivity / max(total_weight(level), 1)
    return min(max(round(spread / SPREAD_A_LOOK), fewest), MOST_LOOKS)


def annealing_for(level: Level[Tensor], connectivity: int, effort: float, options: Annealing) -> Annealing:
    """One run that takes `effort` times the visits of `options`."""
    looks = looks_for(level, connectivity, options.looks)
    sweeps = options.sweeps * effort * (1 + LOOK_COST * (options.looks - 1)) / (1 + LOOK_COST * (looks - 1))
    sweeps = min(max(round(sweeps), 3), max(MOST_SWEEPS_A_NODE * node_count(level), options.sweeps))
    temperature = options.temperature * max(effort, 1) ** options.warming
    return replace(options, sweeps=sweeps, temperature=temperature, looks=looks)


def reducing_sweeps(level: Level[Tensor]) -> list[int]:
    """The sweeps of each try in a row to dissolve one part. Only small graphs get more than one."""
    longest = min(LAST_TRY_WORK // work(level), LAST_TRY_SWEEPS_A_NODE * node_count(level))
    return [REDUCING_SWEEPS] + [longest] * (LAST_TRIES - 1) * (longest > REDUCING_SWEEPS)


def gentle(options: Options) -> Options:
    """One short, cool pass, which leaves most nodes where they are."""
    levels, grown = options.many_parts or options.annealing, options.grown
    if grown:
        grown = replace(grown, sweeps=min(grown.sweeps, MOST_GENTLE_SWEEPS), cooling=GENTLE.cooling)
        grown = replace(grown, temperature=grown.temperature / 8)
    sweeps = min(round(options.effort * GENTLE.sweeps), MOST_GENTLE_SWEEPS)
    return replace(
        options,
        annealing=levels and replace(GENTLE, sweeps=sweeps, spacing=levels.spacing, looks=levels.looks),
        grown=grown,
        passes=1,
        sparse_passes=1,
        sparse=None,
        dense=None,
        many_parts=None,
    )


def for_clusters(options: Options, pins: int, tiled: bool) -> Options:
    """Clusters of channels are few, and afford longer runs. Twins that no stage polishes need more slack."""
    coarsening = replace(options.coarsening, near_twins=False)
    options = replace(options, widest=CLUSTER_SPREAD * options.widest, coarsening=coarsening)
    factor, given = min(CLUSTER_EFFORT, CLUSTER_WORK / max(pins, 1)), options.many_parts
    if factor <= 1 or not given:
        return options
    few = replace(FEW_CLUSTERS, sweeps=round(factor * options.effort * FEW_CLUSTERS.sweeps))
    many = replace(MANY_CLUSTERS, sweeps=round(factor * min(options.effort, 1) * MANY_CLUSTERS.sweeps))
    few, many = (replace(each, spacing=given.spacing, looks=given.looks) for each in (few, many))
    many = replace(many, boost=given.boost)
    if not tiled:
        many = replace(many, cooling=2 * many.cooling, slack=0.35, strict=0.15, looks=2 * many.looks)
    return replace(options, annealing=few, many_parts=many, dense=None)


def for_polishing(options: Options) -> Options:
    """One cool run over the finest level, which leaves most nodes where they are."""
    sweeps = round(options.effort * POLISHING.sweeps)
    return replace(options, widest=0, trials=(), grown=replace(POLISHING, sweeps=sweeps))


def correction_for(strategy: Strategy, turn: int) -> Annealing:
    """One of the runs that bring parts within `max_routes`. Later ones have less left to do."""
    first = SCATTERED_CORRECTION if strategy.scatter >= SOME_SCATTER else COOL_CORRECTION
    return replace(first, sweeps=12, temperature=first.temperature * 2 / 3) if turn else first
