"""The plan of a search: every choice that follows from the preset and the graph's structure."""

from dataclasses import dataclass, replace

from torchhgp.search.coarsening.settings import Coarsening
from torchhgp.search.presets import Preset
from torchhgp.search.schedules import Annealing
from torchhgp.search.structure import Structure

SPARSE_DEGREE = 6  # with fewer pins a node, chance in coarsening decides more than annealing can undo
DENSE_DEGREE = 40  # with fewer inbound bundles a node, ratings are quick, and end 1 to 3% below near twins
MANY_PARTS = 40  # from here on, annealing is cooler, and `num_parts` needs no plan of its own

FRESH_SHARE = 0.34  # of the passes start from scratch, and the others recombine their results
MOST_REPEATED_WORK = 2_000_000  # a larger graph gets fewer extra passes: over its many parts chance evens out
PASSES_EXPONENT = 0.75  # for the same reason, the passes for `num_parts` fall with this power of it

# Runs of channels are few, so they get up to this many times the sweeps, within this much work for each.
CHANNEL_RUNS_EFFORT = 4
CHANNEL_RUNS_WORK = 12_000_000
CHANNEL_RUNS_REACH = 1.5  # they still gain 2% from levels where edges spread so many times as widely
MOST_LEVEL_WORK = (
    8_000_000  # the coarse levels of a larger graph gained nothing from more sweeps than this gives
)

# From this scatter on, as in a reservoir, levels stop paying at this share of the preset's reach. They would
# end no better, and take three times the waits on a GPU.
RECURRENT_SCATTER = 0.06
RECURRENT_REACH = 0.8

# The more scatter, the less of what a high temperature undoes is found again.
PLAIN_SCATTER = 0.09  # above this, temperature and slack fall in proportion
LEAST_SLACK = 0.02  # with less, full parts could not trade nodes
EDGE_PRICE_SCATTERS = (0.05, 0.25)  # between these, an edge's least price rises from 0 to a mean weight
DOUBTFUL_SCATTER = 0.35  # above this, annealing often gains nothing, so a trial comes first
TRIAL_SHARE = 0.2  # of the sweeps of the long run


@dataclass(frozen=True)
class Plan:
    """What each phase of one search does.

    Attributes:
        preset: what the plan was made from.
        finest_work: each level gets about as much annealing as a level with this work.
        coarsening: None if the finest level is the only one.
        annealing: of each level; None for no annealing.
        num_parts: if given, the search starts with exactly so many parts, and keeps their number.
            Otherwise the coarsest nodes are the first parts, or with no levels the grown parts are.
        fresh_passes: how many passes start from scratch. A given start takes the place of them all.
        v_cycles: how many then recombine their results.
        reruns: with no levels, the runs that follow the first while it is worth going on.
    """

    preset: Preset
    finest_work: int
    coarsening: Coarsening | None
    annealing: Annealing | None
    num_parts: int | None = None
    fresh_passes: int = 1
    v_cycles: int = 0
    reruns: tuple[Annealing, ...] = ()


def make_plan(preset: Preset, structure: Structure) -> Plan:
    if preset.is_paper:
        return Plan(preset, structure.work, coarsening_for(preset, structure), annealing=None)
    if preset.polishes:
        return Plan(preset, structure.work, coarsening=None, annealing=preset.schedules.polishing)
    most_reach = preset.most_reach * (CHANNEL_RUNS_REACH if structure.has_channel_runs else 1)
    if structure.scatter >= RECURRENT_SCATTER:
        most_reach *= RECURRENT_REACH
    if structure.reach >= most_reach:
        return _single_level_plan(preset, structure)
    if structure.is_balanced and structure.num_parts < MANY_PARTS:
        return _balanced_plan(preset, structure)
    return _multilevel_plan(preset, structure)


def coarsening_for(preset: Preset, structure: Structure) -> Coarsening:
    """The preset's coarsening, less what is of no use on this graph."""
    coarsening = replace(preset.coarsening, largest_rated=structure.largest_rated)
    if structure.inbound_degree < DENSE_DEGREE or structure.has_channel_runs:
        coarsening = replace(coarsening, near_twins=False)
    if structure.widest_bundle <= coarsening.rated_degree:
        coarsening = replace(coarsening, rated_degree=0)
    if structure.widest_bundle > structure.largest_rated:
        # Listing the neighbours in a bundle that ratings leave out would take quadratic memory for nothing,
        # and its pins may have no other neighbour.
        coarsening = replace(coarsening, materialise=False).with_two_hop()
    return coarsening


def _is_circuit(structure: Structure) -> bool:
    return structure.degree < SPARSE_DEGREE and not structure.has_sources


def _multilevel_plan(preset: Preset, structure: Structure) -> Plan:
    """Coarsen until no pair of nodes fits a part, and anneal every level on the way back."""
    passes = preset.passes
    if _is_circuit(structure) or (structure.degree < SPARSE_DEGREE and structure.work < MOST_LEVEL_WORK):
        annealing = preset.schedules.sparse
        most_passes = preset.circuit_passes if _is_circuit(structure) else preset.sparse_passes
        passes = max(passes, int(most_passes * min(1, MOST_REPEATED_WORK / structure.work)))
    elif structure.num_parts >= MANY_PARTS and structure.has_channel_runs:
        annealing = preset.schedules.channel_runs
    elif structure.num_parts >= MANY_PARTS:
        annealing = preset.schedules.many_parts
    elif structure.inbound_degree >= DENSE_DEGREE or structure.has_channel_runs:
        annealing = preset.schedules.dense
    else:
        annealing = preset.schedules.few_parts

    if structure.has_channel_runs:
        effort = min(max(CHANNEL_RUNS_WORK / structure.work, 1), CHANNEL_RUNS_EFFORT)
        annealing = replace(annealing, sweeps=round(effort * annealing.sweeps))

    # The root takes 4% off a circuit. Layered networks lose by it: edges to pooling must outweigh wide ones.
    coarsening = coarsening_for(preset, structure)
    coarsening = replace(coarsening, root=_is_circuit(structure), spacing=annealing.spacing)
    fresh = min(int(FRESH_SHARE * passes) + 1, passes)
    work = min(structure.work, MOST_LEVEL_WORK)
    return Plan(preset, work, coarsening, annealing, fresh_passes=fresh, v_cycles=passes - fresh)


def _balanced_plan(preset: Preset, structure: Structure) -> Plan:
    """Coarsen to a few nodes a part, and start there with exactly `num_parts` parts."""
    count = structure.num_parts
    annealing = preset.schedules.balanced_large
    coarsening = coarsening_for(preset, structure)
    coarsening = replace(coarsening, spacing=annealing.spacing, num_parts=count)
    if _is_circuit(structure):
        coarsening = coarsening.with_closest_pairs()

    passes = round(preset.bisection_passes * (2 / count) ** PASSES_EXPONENT)
    passes = max(passes, preset.least_balanced_passes)
    # With few parts, the levels decide which cuts can be found, so most passes build new ones.
    v_cycles = passes // 3
    return Plan(preset, structure.work, coarsening, annealing, count, passes - v_cycles, v_cycles)


def _single_level_plan(preset: Preset, structure: Structure) -> Plan:
    """Where every edge reaches many parts anyway, no cluster holds one, and ratings take long for nothing."""
    num_parts = structure.num_parts if structure.is_balanced else None
    annealing = _for_scatter(preset.schedules.single_level, structure.scatter)
    if num_parts:
        return Plan(preset, structure.work, None, annealing, num_parts)
    is_large_and_layered = structure.is_layered and structure.work > MOST_REPEATED_WORK
    if structure.scatter > preset.most_scatter or (is_large_and_layered and not preset.trials):
        # Annealing would gain under 1%, in several times the time of growth.
        return Plan(preset, structure.work, coarsening=None, annealing=None)

    trials = preset.trials
    if structure.scatter > DOUBTFUL_SCATTER:
        trials = max(trials, 1)
    trial = replace(annealing, sweeps=round(TRIAL_SHARE * annealing.sweeps))
    first, *reruns = [trial] * trials + [annealing]
    return Plan(preset, structure.work, coarsening=None, annealing=first, reruns=tuple(reruns))


def _for_scatter(annealing: Annealing, scatter: float) -> Annealing:
    """With more scatter a run is cooler, has less slack, and prices an edge's place in a part higher."""
    share = PLAIN_SCATTER / max(scatter, PLAIN_SCATTER)
    low, high = EDGE_PRICE_SCATTERS
    return replace(
        annealing,
        temperature=share * annealing.temperature,
        slack=max(share * annealing.slack, LEAST_SLACK),
        edge_price=max(annealing.edge_price, min((scatter - low) / (high - low), 1)),
    )
