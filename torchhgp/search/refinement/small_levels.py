"""Long runs of annealing on a small level, from several starts. They run on the host for either device.

With a few nodes a part, moves made at the same time spoil each other's gains. The host makes one at a time.
"""

from dataclasses import replace

from torch import Tensor

from torchhgp.kernels.annealing.coarse_annealing_host import BEST, CONNECTIVITY, anneal_in_turn, new_run
from torchhgp.kernels.common.arrays_cpu import host, tensor
from torchhgp.kernels.level import Level, node_count, part_groups
from torchhgp.kernels.schedule import Annealed
from torchhgp.kernels.transfers import fetched
from torchhgp.runtime.threads import for_each
from torchhgp.search.context import Context
from torchhgp.search.refinement.annealing import schedule_for
from torchhgp.search.schedules import Annealing
from torchhgp.search.solution import Solution
from torchhgp.search.structure import work

SMALL_WORK = 150_000  # a hundred sweeps over such a level take about as long as a few kernel runs
MOST_CELLS = 1 << 22  # parts × (nodes + bundles), which the host's tables hold


def is_small(level: Level[Tensor], num_parts: int) -> bool:
    """Whether the host can anneal this level."""
    bundles = len(level.weights)
    has_tallies = level.first_tally < bundles
    cells = num_parts * (node_count(level) + bundles)
    return work(level) <= SMALL_WORK and cells <= MOST_CELLS and not has_tallies


def anneal_on_host(
    level: Level[Tensor], starts: list[Solution], annealing: Annealing, context: Context
) -> list[Annealed[Tensor]]:
    """The runs share nothing, so each takes a thread."""
    # Full parts can trade only if one of them may first take a further node, or two.
    two_nodes = min(2 * starts[0].parts.total / node_count(level), 1)
    annealing = replace(annealing, slack=max(annealing.slack, two_nodes))
    schedule = schedule_for(level, starts[0].connectivity, annealing, context)

    ids_and_groups = [(start.parts.ids, part_groups(level, start.parts)) for start in starts]
    arrays, *ids_and_groups = host(fetched((level, *ids_and_groups)))
    runs = [new_run(arrays, ids, groups, schedule.floors) for ids, groups in ids_and_groups]
    schedules = [schedule._replace(seeds=schedule.seeds + (turn << 32)) for turn in range(len(runs))]
    for_each(anneal_in_turn, [(arrays, run, own) for run, own in zip(runs, schedules)])

    ends = []
    for run in runs:
        fields = (run.parts, run.prices, run.loads, run.best_parts, run.status[[CONNECTIVITY, BEST]])
        ends.append(Annealed(*(tensor(field).to(context.device) for field in fields)))
    return ends
