"""Annealing on the CPU runs the stated sweep, with every layout of cells and every team of threads."""

import random

import numpy as np
import pytest
import torch

from tests import graphs, reference
from tests.kernels import calls
from tests.kernels.annealing.plain_annealing import PlainAnnealing
from tests.scoring.definitions import Case, connectivity
from tests.threaded import annealing_split_over, without_helpers
from torchhgp import Constraints
from torchhgp.kernels.annealing import annealing_cpu as annealing
from torchhgp.kernels.annealing import layouts_cpu as layouts
from torchhgp.kernels.annealing import tables_cpu as tables
from torchhgp.kernels.backends import cpu
from torchhgp.kernels.common.arrays_cpu import host
from torchhgp.kernels.level import Parts
from torchhgp.search.refinement.annealing import anneal, measure
from torchhgp.search.schedules import Annealing

# The constants that make a small level take each layout.
COUNTED = {"COUNTED_DEGREE": 0, "COUNTED_BYTES": 10**6, "RARE_SOURCES": 0, "MOST_NARROW_CELLS": 0}
TABLES = {
    "dense": {"COUNTED_BYTES": 0},
    "hashed": {"COUNTED_BYTES": 0, "MOST_DENSE_CELLS": 0, "MOST_NARROW_CELLS": 0},
    "counted": COUNTED,
    "counted and hashed": {**COUNTED, "CACHED_CELLS": 0},
}


def use_table(name, monkeypatch):
    for constant, value in TABLES[name].items():
        monkeypatch.setattr(tables if constant == "CACHED_CELLS" else layouts, constant, value)


@pytest.mark.parametrize("seed", range(24))
def test_every_kind_of_table_runs_the_stated_sweep(seed, monkeypatch):
    level, *arguments = calls.arguments_of("anneal", seed)
    expected = PlainAnnealing(calls.problem(seed), *arguments).run()
    for table in TABLES:
        with monkeypatch.context() as patch:
            use_table(table, patch)
            assert [each.tolist() for each in cpu.anneal(level, *arguments)] == expected, table


@pytest.mark.parametrize("seed", range(8))
def test_narrow_cells_run_the_stated_sweep(seed, monkeypatch):
    """Where every pin is a destination, as in a circuit, a cell is a count."""
    generator = random.Random(seed)
    edges = [(set(), set(generator.sample(range(40), generator.randint(2, 6)))) for _ in range(60)]
    case = Case(edges, [generator.random() for _ in edges], [1] * 40)
    problem = graphs.problem_of(case, Constraints(max_size=9, max_inbound=30))
    monkeypatch.setattr(calls, "problem", lambda _: problem)
    level, *arguments = calls.arguments_of("anneal", seed)
    assert layouts.layout_for(host(level), arguments[0], len(arguments[1].groups)).narrow
    expected = PlainAnnealing(problem, *arguments).run()
    assert [each.tolist() for each in cpu.anneal(level, *arguments)] == expected


def test_an_edge_too_wide_for_narrow_cells_is_counted_exactly():
    nodes = 2**16 + 2
    problem = graphs.problem_of(
        Case([(set(), set(range(nodes)))], [1], [1] * nodes), Constraints(max_size=nodes)
    )
    parts = Parts(graphs.ids([0] * (nodes - 1) + [1]), 2)
    assert measure(problem.level, parts, problem.context).connectivity == int(problem.level.weights.sum())


def test_the_random_runs_do_move_nodes():
    runs = [calls.arguments_of("anneal", seed) for seed in range(24)]
    assert sum(not torch.equal(cpu.anneal(*each).parts, each[1]) for each in runs) >= 16


def ring(nodes=600):
    """Nodes that reach near ones, under limits that need tallies."""
    generator = random.Random(0)
    edges = [
        ({node}, {(node + generator.randint(-40, 40)) % nodes for _ in range(20)}) for node in range(nodes)
    ]
    case = Case(edges, [generator.random() for _ in edges], [1] * nodes)
    return graphs.problem_of(case, Constraints(max_size=80, max_inbound=170, max_incident=190))


@pytest.mark.parametrize("table", TABLES)
def test_threads_and_tables_that_grow_keep_the_counts_and_the_result(table, monkeypatch):
    """Nearly all nodes start in one part, so the others' tables must grow many times."""
    problem = ring()
    results = []
    level, context = problem.level, problem.context
    start = Parts(graphs.ids([0 if node % 50 else node // 50 for node in problem.nodes]), 12)
    use_table(table, monkeypatch)
    for count in (1, 2, 5):
        with annealing_split_over(count):
            state = anneal(level, start, 2**33, Annealing(40, looks=2), context)
        results.append([each.tolist() for each in state])
    parts, _, loads, _, connectivities = results[0]
    assert results[0] == results[1] == results[2]
    assert np.bincount(parts).max() < 200
    assert loads == [reference.loads(problem, held) for held in reference.members(parts, 12)]
    assert connectivities[0] == connectivity(problem.case, parts)


def wide_edges(nodes=700):
    """Edges with up to four times the destinations that a byte counts, in parts that hold half the nodes."""
    generator = random.Random(0)
    edges = [({node}, set(generator.sample(range(nodes), 100 + 9 * node))) for node in range(50)]
    edges += [({node}, {(node + 1) % nodes}) for node in range(nodes)]
    case = Case(edges, [generator.random() for _ in edges], [1] * nodes)
    return graphs.problem_of(case, Constraints(max_size=nodes // 2, max_inbound=nodes))


@pytest.mark.parametrize("table", TABLES)
def test_cells_stay_exact_past_what_a_byte_counts(table, monkeypatch):
    problem = wide_edges()
    start = Parts(graphs.ids([0 if node % 8 < 6 else 1 + node % 2 for node in problem.nodes]), 3)
    use_table(table, monkeypatch)
    state = anneal(problem.level, start, 2**33, Annealing(40, temperature=4), problem.context)
    parts = state.parts.tolist()
    assert state.loads.tolist() == [reference.loads(problem, held) for held in reference.members(parts, 3)]
    assert state.connectivities[0] == connectivity(problem.case, parts)
    assert measure(problem.level, start, problem.context).connectivity > state.connectivities[0]


TEAMS = {
    "one state": {"MOST_COPIED_PINS": 0},
    "copies": {},
    "copies with a log of one sweep": {"LOG_BYTES": 0},
    "many chunks": {"CHUNK_COST": 1},
}


@pytest.mark.parametrize("team", TEAMS)
@pytest.mark.parametrize(
    "on_threads", [annealing_split_over, without_helpers], ids=["together", "one after another"]
)
def test_every_kind_of_team_runs_the_stated_sweep(team, on_threads, monkeypatch):
    for constant, value in {"SMALLEST_SHARE": 1, **TEAMS[team]}.items():
        monkeypatch.setattr(annealing, constant, value)
    for seed in range(6):
        level, *arguments = calls.arguments_of("anneal", seed)
        expected = PlainAnnealing(calls.problem(seed), *arguments).run()
        with on_threads(2 + seed % 3):
            assert [each.tolist() for each in cpu.anneal(level, *arguments)] == expected, seed
