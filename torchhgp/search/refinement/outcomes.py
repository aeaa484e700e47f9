"""What a run of annealing yields. It has kept its best valid state, but its last state may be worth more."""

from torch import Tensor

from torchhgp.kernels.level import Level, Parts
from torchhgp.kernels.schedule import NEVER_VALID, Annealed
from torchhgp.search.context import Context
from torchhgp.search.refinement.annealing import Measured, anneal, fitted, least_prices
from torchhgp.search.refinement.rebalancing import rebalance
from torchhgp.search.schedules import Annealing
from torchhgp.search.solution import Solution, best_of, solution_of

# What finer levels pay to shed a unit of overload, in least prices. With 10, results were 0.7% worse.
OVERLOAD_PRICE = 3


def refine(
    level: Level[Tensor], start: Solution, annealing: Annealing, context: Context, effort: float = 1
) -> Solution:
    """Anneal one level, and end with valid parts and no empty one. A valid start never gets worse."""
    if start.connectivity == 0:
        return start
    with context.monitor.phase("refinement"):
        annealing = fitted(annealing, level, start.connectivity, effort)
        end = anneal(level, start.parts, start.connectivity, annealing, context)
        return valid_outcome(level, end, context)


def valid_outcome(level: Level[Tensor], end: Annealed[Tensor], context: Context) -> Solution:
    """The better of the run's best valid state, and its last state after rebalancing."""
    last, best = end.connectivities.tolist()
    total = len(end.loads)
    found = []
    if best < NEVER_VALID:
        found.append(solution_of(context.without_gaps(end.best_parts, total), best, context))
    if last < best:
        found.append(rebalance(level, Parts(end.parts, total), Measured(end.loads, last), context))
    return best_of(found)


def priced_outcome(
    level: Level[Tensor], end: Annealed[Tensor], annealing: Annealing, context: Context
) -> Solution:
    """The better of the run's best valid state, and its last state with a penalty. Empty parts stay.

    This suits the coarse levels of a given number of parts: smaller nodes remove an overload at less cost.
    """
    last, best = end.connectivities.tolist()
    total = len(end.loads)
    valid = Solution(Parts(end.best_parts, total), best)
    if best <= last:
        return valid
    overloads = (end.loads - context.numbers(context.limits)).clamp(min=0).sum(0).tolist()
    prices = OVERLOAD_PRICE * least_prices(context.kernels.totals(level), last, annealing)
    penalty = 1 + sum(int(price * overload) for price, overload in zip(prices, overloads))
    return best_of([valid, Solution(Parts(end.parts, total), last, penalty)])
