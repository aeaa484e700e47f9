"""How often each method reaches the optimum, on random graphs of at most 12 nodes."""

from statistics import fmean

import numba
import numpy as np

import torchhgp

from .. import methods, peer, scorer
from ..bench import Bench
from ..networks import Limits
from ..records import Trial
from ..tables import table

NETWORKS: list[str] = []
METHODS = ["quality"]


def small_problem(seed: int) -> tuple[scorer.Graph, Limits]:
    """6 to 12 neurons with 1 to 4 targets each. Odd seeds add an inbound limit near the largest fan-in."""
    generator = np.random.default_rng(seed)
    nodes = int(generator.integers(6, 13))
    rows = [
        [node, *generator.choice(nodes, generator.integers(1, 5), replace=False)] for node in range(nodes)
    ]
    bounds = np.cumsum([0, *map(len, rows)])
    weights = generator.integers(1, 10, nodes).astype(float)
    graph = scorer.Graph(np.ones(nodes, int), weights, np.concatenate(rows), bounds[:-1], bounds[1:], True)
    fan_in = scorer.score(graph, np.arange(nodes)).largest_inbound
    max_inbound = fan_in + int(generator.integers(3)) if seed % 2 else None
    return graph, Limits(int(generator.integers(2, nodes // 2 + 1)), max_inbound)


def least_connectivity(graph: scorer.Graph, limits: Limits) -> float:
    """The optimum over all partitions. A part, as a bit mask of nodes, costs the edges that touch it."""
    parts, nodes = np.arange(1 << len(graph.node_sizes))[:, None], np.arange(len(graph.node_sizes))
    bits = 1 << graph.pins
    pins = [np.bitwise_or.reduce(bits[start:stop]) for start, stop in zip(graph.starts, graph.stops)]
    reached = [np.bitwise_or.reduce(bits[start + 1 : stop]) for start, stop in zip(graph.starts, graph.stops)]
    valid = (parts >> nodes & 1) @ graph.node_sizes <= limits.max_size
    valid &= (parts & reached > 0).sum(axis=1) <= (limits.max_inbound or len(pins))
    costs = np.where(valid, (parts & pins > 0) @ graph.weights, np.inf)
    return float(_cheapest_cover(costs) - graph.weights.sum())


@numba.njit
def _cheapest_cover(costs: np.ndarray) -> float:
    """Each set of nodes is best split into some part and the best split of the rest. O(3^nodes)."""
    best = costs.copy()
    for nodes in range(1, len(costs)):
        part = nodes
        while part:
            best[nodes] = min(best[nodes], costs[part] + best[nodes ^ part])
            part = (part - 1) & nodes
    return best[-1]


def measure(bench: Bench) -> None:
    for method in (method for method in bench.methods if method != peer.NAME):
        found = bench.records.others.setdefault("optimum", {}).setdefault(method, [])
        if bench.again:
            found.clear()
        for seed in range(len(found), bench.graphs):
            graph, limits = small_problem(seed)
            trial = Trial("", *limits, method, bench.seeds[0], bench.device, bench.threads, isolated=False)
            found.append([_connectivity(graph, trial), least_connectivity(graph, limits)])
            bench.records.save()


def _connectivity(graph: scorer.Graph, trial: Trial) -> float:
    edges = [
        (graph.pins[start], graph.pins[start + 1 : stop]) for start, stop in zip(graph.starts, graph.stops)
    ]
    result = methods.partition(torchhgp.Hypergraph.from_edges(edges, weights=graph.weights), trial)
    score = scorer.score(graph, result.assignment.cpu().numpy())
    if not score.keeps(trial.limits):
        raise RuntimeError(f"{trial.method} broke {trial.limits} on the edges {edges}.")
    return score.connectivity


def report(bench: Bench) -> list[str]:
    lines = []
    for method, pairs in bench.records.others.get("optimum", {}).items():
        excesses = [(found - least) / max(least, 1) for found, least in pairs]
        if reached := [excess == 0 for excess in excesses]:
            counts = str(len(reached)), f"{sum(reached)} ({fmean(reached):.1%})"
            lines.append([method, *counts, f"{fmean(excesses):.2%}", f"{max(excesses):.1%}"])
    return (
        [table(["method", "graphs", "optimum reached", "mean excess", "worst excess"], lines)]
        if lines
        else []
    )
