#!/usr/bin/env python3
"""Hold `place` against grids, whose optimum is known, and against SciPy's `quadratic_assignment` on a CNN."""

import time

import numpy as np
from benchmarks import networks
from scipy.optimize import quadratic_assignment

import torchhgp
from torchhgp import Constraints, Mesh, Partition


def grid(width: int, height: int) -> Partition:
    """One neuron a part, with shuffled ids. At best every packet takes one hop."""
    ids = np.random.default_rng(0).permutation(width * height).reshape(width, height)
    pre, post = np.append(ids[1:], ids[:, 1:]), np.append(ids[:-1], ids[:, :-1])
    graph = torchhgp.Hypergraph.from_synapses(pre, post)
    return torchhgp.evaluate(graph, np.arange(ids.size), Constraints(max_size=1))


def placed(result: Partition, mesh: Mesh) -> tuple[float, float]:
    """Hops, and seconds of CPU time."""
    start = time.process_time()
    return result.place(mesh).hops, time.process_time() - start


def placed_by_scipy(result: Partition, mesh: Mesh) -> tuple[float, float]:
    x, y = mesh.tile_of(np.arange(mesh.num_cores))
    traffic = np.pad(result.traffic().to_dense().numpy(), (0, mesh.num_cores - result.num_parts))
    start = time.process_time()
    found = quadratic_assignment(traffic, abs(x[:, None] - x) + abs(y[:, None] - y))
    return found.fun, time.process_time() - start


def main() -> None:
    placed(grid(8, 8), Mesh(8, 8))  # loads the kernels
    for sides in ((32, 32), (64, 64), (200, 100)):
        hops, seconds = placed(result := grid(*sides), Mesh(*sides))
        print(f"grid {sides}: {hops / result.connectivity:.2f} times the optimum, {seconds:.1f} s")
    graph = torchhgp.load(networks.built(*networks.find(["cnn-110k"])).path)
    for max_size, mesh in ((1024, Mesh(8, 4, cores_per_tile=4)), (312, Mesh(20, 20)), (128, Mesh(32, 32))):
        result = torchhgp.partition(graph, Constraints(max_size), preset="fast")
        (hops, seconds), (peer, peer_seconds) = placed(result, mesh), placed_by_scipy(result, mesh)
        in_order = torchhgp.Placement(result, mesh, range(result.num_parts)).hops
        print(
            f"cnn-110k, {result.num_parts} parts on {mesh.num_cores} cores: {hops / peer:.2f} times SciPy's "
            f"hops, {hops / in_order:.2f} times id order's, {seconds:.1f} s, SciPy {peer_seconds:.1f} s"
        )


if __name__ == "__main__":
    main()
