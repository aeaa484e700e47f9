#!/usr/bin/env python3
"""Measure balanced parts beside Mt-KaHyPar's preset of the same name, on the same cores."""

import argparse
import math
import time
from itertools import product
from statistics import fmean, geometric_mean

import torch
from benchmarks import methods, networks, peer, scorer
from benchmarks.tables import figures, table

import torchhgp


def ours(network: networks.Network, parts: int, preset: str, seed: int) -> tuple[float, float]:
    """Connectivity and seconds, without reading the file."""
    graph, scored = torchhgp.load(network.path), scorer.read(network.path)
    start = time.perf_counter()
    result = torchhgp.partition(
        graph,
        num_parts=parts,
        imbalance=peer.IMBALANCE,
        preset=preset,
        seed=seed,
        device="cpu",
        progress=False,
    )
    seconds, score = time.perf_counter() - start, scorer.score(scored, result.assignment.numpy())
    if score.parts != parts or score.largest_size > largest_size(scored, parts):
        raise SystemExit(f"{network.name} in {parts} parts is not balanced: {score}")
    return score.connectivity, seconds


def theirs(network: networks.Network, parts: int, preset: str, seed: int) -> tuple[float, float]:
    graph, threads = scorer.read(network.path), torch.get_num_threads()
    assignment, seconds = peer.attempt(graph, largest_size(graph, parts), parts, seed, threads, preset)
    return scorer.score(graph, assignment).connectivity, seconds


def largest_size(graph: scorer.Graph, parts: int) -> int:
    return int((1 + peer.IMBALANCE) * math.ceil(graph.node_sizes.sum() / parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+", help=f".hgr or .snn files, or {', '.join(networks.RECIPES)}")
    parser.add_argument("--parts", nargs="+", type=int, default=[2, 8, 32], metavar="K")
    parser.add_argument("--preset", choices=["default", "quality"], default="default")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], metavar="N")
    options = parser.parse_args()
    if not peer.installed():
        raise SystemExit("Mt-KaHyPar is missing: pip install mtkahypar")
    torch.set_num_threads(methods.usable_cores())
    chosen = [networks.built(each) for each in networks.find(options.networks)]
    ours(chosen[0], 4, "default", 0)  # loads the kernels
    rows, ratios = [], []
    for network, parts in product(chosen, options.parts):
        runs = [
            (*ours(network, parts, options.preset, seed), *theirs(network, parts, options.preset, seed))
            for seed in options.seeds
        ]
        cost, seconds, peer_cost, peer_seconds = map(fmean, zip(*runs))
        rows.append(
            [
                network.name,
                str(parts),
                *map(figures, (cost, peer_cost)),
                f"{seconds:.2f}",
                f"{peer_seconds:.2f}",
            ]
        )
        ratios.append((cost / peer_cost, seconds / peer_seconds))
    print(table(["network", "k", "connectivity", "Mt-KaHyPar's", "seconds", "Mt-KaHyPar's"], rows))
    cost, seconds = map(geometric_mean, zip(*ratios))
    print(f"\nOurs ÷ Mt-KaHyPar's, in the geometric mean: connectivity {cost:.3f}, time {seconds:.2f}")


if __name__ == "__main__":
    main()
