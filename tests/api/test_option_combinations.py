"""Random combinations of all options, on problems with a planted valid answer. `planted/` draws them.

The limits leave room around the planted answer, so an `InfeasibleError` is a failure too. To try more
problems than the usual ones, set TORCHHGP_TEST_SEEDS to their number.
"""

import functools
import inspect
import itertools
import os
from random import Random

import pytest

from tests.api.planted.networks import plain_case
from tests.api.planted.options import OPTIONS, PART_COUNTS, REFUSALS, Answer, Problem, without_refused
from tests.scoring.definitions import connectivity
from torchhgp import Constraints, InputError, Mesh, evaluate, partition

SEEDS = range(int(os.environ.get("TORCHHGP_TEST_SEEDS", 200)))


@functools.cache
def drawn(seed):
    """A problem whose call is legal, and the calls with the options that were drawn too but are refused."""
    problem = Problem(seed)
    return problem, without_refused(problem)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_options_give_a_result_that_keeps_them_all(seed):
    problem, refused_calls = drawn(seed)
    assert problem.faults(problem.planted_answer()) == [], "the planted answer is not valid"
    for keywords, refusals in refused_calls:
        with pytest.raises(InputError, match="|".join(each.message for each in refusals)):
            partition(problem.graph, problem.constraints(), **keywords)

    result = partition(problem.graph, problem.constraints(), **problem.keywords)
    answer = Answer(result.graph, plain_case(result.graph), result.assignment.tolist(), result.block_shapes)
    assert answer.case == problem.case
    assert problem.faults(answer) == []
    assert result.valid
    assert set(answer.parts) == set(range(result.num_parts))
    assert result.connectivity == pytest.approx(connectivity(answer.case, answer.parts))
    if has_valid_initial(problem, answer):
        check_no_worse_than_initial(problem, result)
    check_placement(result, answer, Random(seed))


def has_valid_initial(problem, answer):
    """Whether `initial` keeps every option, in the answer's blocks. It says nothing of relays."""
    initial = problem.keywords.get("initial")
    if initial is None or answer.graph.num_relays or set(initial) != set(range(max(initial) + 1)):
        return False
    return not problem.faults(answer._replace(parts=initial))


def check_no_worse_than_initial(problem, result):
    initial = problem.keywords["initial"]
    if problem.keywords.get("objective") == "time":
        assert result.step_time <= evaluate(problem.graph, initial, result.constraints).step_time * (1 + 1e-9)
    else:
        assert result.connectivity <= connectivity(problem.case, initial) * (1 + 1e-9)


def check_placement(result, answer, random):
    """Place the parts around dead cores and a pinned part, on the chip's mesh or on another."""
    chip = result.constraints.chip
    mesh = None
    if chip is None or chip.mesh is None or random.random() < 0.3:
        mesh = Mesh(3, 2, cores_per_tile=random.randint(1, 2), chips=(result.num_parts // 6 + 2, 1))
    dead = random.choice([[], [1], [1, 0]] if mesh else [[], [1]])
    pinned = random.choice([{}, {random.randrange(result.num_parts): 2 if mesh else 0}])
    placement = result.place(mesh, dead=dead, pinned=pinned, seed=random.randrange(9))

    cores = placement.cores.tolist()
    assert len(set(cores)) == result.num_parts
    assert set(cores) <= set(range(placement.mesh.num_cores)) - set(dead)
    assert all(cores[part] == core for part, core in pinned.items())
    assert placement.assignment.tolist() == [cores[part] for part in answer.parts]
    assert placement.hops == pytest.approx(hops(answer, [tile_of(core, placement.mesh) for core in cores]))


def tile_of(core, mesh):
    chip, tile = divmod(core // mesh.cores_per_tile, mesh.width * mesh.height)
    column, row = divmod(chip, mesh.chips[1])
    return column * mesh.width + tile // mesh.height, row * mesh.height + tile % mesh.height


def hops(answer, tiles):
    """An edge goes from its lowest source, or else its lowest destination, to each part that it touches."""
    total = 0
    for (sources, destinations), weight in zip(answer.case.edges, answer.case.weights):
        x, y = tiles[answer.parts[min(sources or destinations)]]
        for part in {answer.parts[node] for node in sources | destinations}:
            total += weight * (abs(tiles[part][0] - x) + abs(tiles[part][1] - y))
    return total


def test_the_table_has_every_argument_and_every_limit():
    arguments = {*inspect.signature(partition).parameters, *inspect.signature(Constraints).parameters}
    # Shared kernels change what the limits count, so the plain checks do not apply to them.
    assert arguments - OPTIONS.keys() == {
        "source",
        "constraints",
        "example_inputs",
        "reading",
        "share_kernels",
    }


def test_every_two_options_are_searched_with_together_and_every_refusal_is_met():
    problems = [drawn(seed)[0] for seed in SEEDS]
    together = {pair for problem in problems for pair in itertools.combinations(problem.drawn, 2)}
    assert set(itertools.combinations(OPTIONS, 2)) - together == set()
    met_alone = {refusals[0] for seed in SEEDS for _, refusals in drawn(seed)[1] if len(refusals) == 1}
    assert met_alone == set(REFUSALS)


def test_each_check_notices_answers_that_break_it():
    noticed = set()
    for seed in SEEDS[:60]:
        problem = drawn(seed)[0]
        planted = problem.planted_answer()
        nodes = range(len(planted.parts))
        noticed.update(problem.faults(planted._replace(parts=[node % 2 for node in nodes])))
        noticed.update(problem.faults(planted._replace(parts=[node % 40 for node in nodes])))
    assert noticed >= {*PART_COUNTS, "max_parts", "groups", "fixed", "num_parts", "blocks"}


def is_isolated(node, case):
    return not any(node in side for edge in case.edges for side in edge)


TRAITS = {
    "shapes": lambda problem: problem.graph.populations,
    "no shapes": lambda problem: not problem.graph.populations,
    "skips as extra bundles": lambda problem: len(problem.graph.bundles.extra_edges),
    "recorded spikes": lambda problem: problem.graph.spikes is not None,
    "relays": lambda problem: problem.planted_graph.num_relays,
    "unequal sizes": lambda problem: max(problem.case.sizes) > 1,
    "several sources": lambda problem: any(len(sources) > 1 for sources, _ in problem.case.edges),
    "no source": lambda problem: any(not sources for sources, _ in problem.case.edges),
    "isolated nodes": lambda problem: any(is_isolated(node, problem.case) for node in range(10)),
    "no limits given": lambda problem: problem.constraints() is None,
    "a named chip": lambda problem: problem.chip == "loihi1",
    "the time objective": lambda problem: problem.keywords.get("objective") == "time",
    "given block shapes": lambda problem: isinstance(problem.keywords.get("blocks"), dict),
    "groups by population": lambda problem: problem.keywords.get("groups") == "population",
    "the default imbalance": lambda problem: (
        "num_parts" in problem.keywords and "imbalance" not in problem.keywords
    ),
    "a valid initial": lambda problem: has_valid_initial(problem, problem.planted_answer()),
    **{
        f"preset {name}": lambda problem, name=name: problem.keywords.get("preset") == name
        for name in ("fast", "default", "quality", "paper")
    },
}


@pytest.mark.parametrize("trait", TRAITS)
def test_each_kind_of_problem_is_drawn_several_times(trait):
    assert sum(bool(TRAITS[trait](drawn(seed)[0])) for seed in SEEDS) >= 3
