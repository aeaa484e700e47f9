"""The table of annealing schedules: a row for each situation, and the rows that two presets change."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Annealing:
    """One run of annealing under prices. `kernels/schedule.py` states what a sweep does.

    Attributes:
        sweeps: over the finest level. A coarser level gets about the same work, and so more sweeps.
        boost: a coarser level gets at most this many times `sweeps`.
        spacing: a level is refined only if the next finer one has this many times its nodes.
        temperature: of the first sweep, in connectivity per node.
        warming: a run with n times `sweeps` starts hotter by n to this power.
        cooling: the first temperature divided by the last.
        slack: how far a move may take a part over a limit, as a share of that limit.
        strict: the share of the sweeps, at the end, in which no move may add overload.
        sum_price: the least price of a unit of overload in a sum over nodes, in connectivity per unit.
        edge_price: the least price of an edge over a limit, in mean edge weights.
        rise: multiplies a price after each sweep that its part ends over the limit.
        strict_rise: does so in the strict sweeps.
        fall: divides a price after each other sweep.
        batches: in a sweep; a power of two. Each takes a meeting of the threads, or two launches on a GPU.
        looks: the least number of target parts that a node considers in one visit.
    """

    sweeps: int
    boost: float = 30
    spacing: float = 1.3
    temperature: float = 0.5
    warming: float = 0.3
    cooling: float = 10
    slack: float = 0.25
    strict: float = 0.1
    sum_price: float = 1
    edge_price: float = 0.4
    rise: float = 1.2
    strict_rise: float = 2
    fall: float = 1.1
    batches: int = 8
    looks: int = 1


@dataclass(frozen=True)
class Schedules:
    """The schedule for each situation.

    Attributes:
        few_parts: the levels of a search with a free number of parts.
        many_parts: the same with many parts, where much heat undoes more than the sweeps can recover.
        dense: the same with few parts where nodes have many pins. Coarse levels are then cheap beside the
            finest, so all of them are refined.
        sparse: the same where nodes have few pins. Many moves then gain equally, which takes more heat.
        channel_runs: the same where nodes are runs of channels. They are heavy, and need heat and slack.
        single_level: where edges spread so widely that there are no levels, and one long run does it all.
        polishing: after a search on runs of channels. Single nodes can hardly bring a part back under a limit
            on edges, so that has a high price.
        balanced_small: the levels of a search for `num_parts` that are small enough for the host.
        balanced_large: its other levels.
        correction: for parts with too many routes or too much memory. It is cool, so counts stay nearly true.
        dissolving: for parts beyond `max_parts`. The others take their nodes at first, and need much slack.
        time: the levels of the time objective. Its temperature is a share of that objective, and only routes
            may run over their limit.
    """

    few_parts: Annealing
    many_parts: Annealing
    dense: Annealing
    sparse: Annealing
    channel_runs: Annealing
    single_level: Annealing
    polishing: Annealing
    balanced_small: Annealing
    balanced_large: Annealing
    correction: Annealing
    dissolving: Annealing
    time: Annealing


# Most levels get a short run, which stays cool and never goes far from its start.
_SHORT = Annealing(sweeps=6, spacing=2, temperature=0.4, warming=0.5, cooling=4, batches=4)

DEFAULT_SCHEDULES = Schedules(
    few_parts=replace(_SHORT, sweeps=7, looks=2),
    many_parts=replace(
        _SHORT, sweeps=7, boost=10, spacing=1.3, temperature=0.2, edge_price=0.7, batches=8, looks=2
    ),
    dense=Annealing(8, temperature=0.6, looks=2),
    sparse=Annealing(6, boost=20, temperature=0.65, cooling=20, slack=0.15, strict=0.01, batches=4),
    channel_runs=Annealing(9, boost=10, temperature=0.35, cooling=20, slack=0.35, strict=0.15, looks=3),
    single_level=Annealing(50, temperature=0.6, cooling=6, slack=0.06, edge_price=0.2),
    polishing=Annealing(16, temperature=0.2, cooling=5, slack=0.04, strict=0.25, edge_price=2, looks=2),
    balanced_small=Annealing(150, temperature=2, slack=0.2, strict=0.05),
    balanced_large=Annealing(10, boost=20, spacing=1.5, temperature=1.2, slack=0.15),
    correction=Annealing(16, temperature=0.03, cooling=3, slack=0.04, strict=0.25, edge_price=1),
    dissolving=Annealing(60, temperature=1, cooling=30, slack=1, sum_price=2, rise=1.25, fall=1.05),
    time=Annealing(2, boost=75, spacing=3, temperature=0.3, cooling=15, strict=0.5),
)

FAST_SCHEDULES = replace(
    DEFAULT_SCHEDULES,
    few_parts=replace(_SHORT, sweeps=3, boost=20, temperature=0.25),
    many_parts=replace(_SHORT, sweeps=4, boost=15, temperature=0.3),
    dense=replace(_SHORT, sweeps=3, boost=20, temperature=0.25),
    sparse=Annealing(3, boost=20, spacing=2, batches=4),
    channel_runs=replace(DEFAULT_SCHEDULES.channel_runs, sweeps=4, spacing=2, looks=2),
    single_level=Annealing(12, temperature=0.35, cooling=6, slack=0.06, strict=0.2),
    polishing=replace(DEFAULT_SCHEDULES.polishing, sweeps=8),
    balanced_small=replace(DEFAULT_SCHEDULES.balanced_small, sweeps=33),
    balanced_large=replace(DEFAULT_SCHEDULES.balanced_large, sweeps=5),
    time=replace(DEFAULT_SCHEDULES.time, sweeps=1),
)

QUALITY_SCHEDULES = replace(
    DEFAULT_SCHEDULES,
    few_parts=Annealing(14, temperature=0.6, looks=2),
    many_parts=Annealing(8, temperature=0.25, cooling=4, looks=2),
    dense=Annealing(14, temperature=0.6, looks=2),
    sparse=replace(DEFAULT_SCHEDULES.sparse, sweeps=7),
    single_level=Annealing(450, temperature=0.7, cooling=16, slack=0.1, edge_price=0.25, looks=3),
    polishing=replace(DEFAULT_SCHEDULES.polishing, sweeps=28),
    balanced_large=replace(DEFAULT_SCHEDULES.balanced_large, sweeps=25),
    time=replace(DEFAULT_SCHEDULES.time, sweeps=4),
)

# Every preset rebalances alike. Moves only leave parts that are over a limit, and as prices rise, the nodes
# that are cheapest to move leave first. A quick try comes before a slow one, and the last may open new parts.
_SHEDDING = Annealing(sweeps=10, temperature=0, strict=1, fall=1)
SHEDDING_TRIES = (replace(_SHEDDING, sweeps=4, strict_rise=8), _SHEDDING)
OPENING_PARTS = replace(_SHEDDING, sum_price=16, edge_price=6.4)
