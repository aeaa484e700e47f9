"""Whole searches on the Triton kernels: the same assignment, from tensors that stay on their device."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

pytest.importorskip("triton")

import torchhgp
from tests.kernels.calls import OPERATIONS
from tests.kernels.launches import kernels_launched, recording, variants
from tests.kernels.remote import REMOTE, remote_memory
from torchhgp import Constraints, Hypergraph
from torchhgp.search import presets

NODES = 26
SIZES = Constraints(max_size=6, max_inbound=14)
EDGES = Constraints(max_size=8, max_inbound=18, max_outbound=7, max_incident=20, max_synapses=28)
CASES = {
    "paper": ("paper", SIZES, {}),
    "paper, all edge limits and groups": ("paper", EDGES, {"groups": np.arange(NODES) // 15}),
    "default": ("default", SIZES, {}),
    "default, all edge limits and groups": ("default", EDGES, {"groups": np.arange(NODES) // 15}),
    "fast, routes": ("fast", Constraints(max_size=8, max_routes=13), {}),
    "fast, parts": ("fast", Constraints(max_size=7, max_parts=4), {}),
    "fast, an invalid start": ("fast", SIZES, {"initial": np.arange(NODES) % 2}),
}


def ring():
    """Neurons that reach near ones. Two are isolated, and one edge has two sources."""
    generator, count = np.random.default_rng(0), NODES - 2
    edges = [(node, (node + generator.integers(-4, 5, 3)) % count) for node in range(count)] + [([0, 9], [4])]
    return Hypergraph.from_edges(edges, weights=generator.random(len(edges)), num_nodes=NODES)


@pytest.mark.parametrize("case", CASES)
def test_both_sets_of_kernels_give_one_assignment(case, device):
    preset, limits, options = CASES[case]
    expected = torchhgp.partition(ring(), limits, preset=preset, kernels="numba", **options)
    if device == "cuda":
        result = torchhgp.partition(ring(), limits, preset=preset, device=device, **options)
    else:
        with recording() as launches, remote_memory() as memory:
            result = torchhgp.partition(
                ring(), limits, preset=preset, device=REMOTE, kernels="triton", **options
            )
        assert memory.waits, "the search never used the device"
        compiled = set().union(*(variants(kernels_launched(operation)) for operation in OPERATIONS))
        assert variants(launches) <= compiled, "test_compilation.py misses a variant"
    assert expected.num_parts > 1
    assert torch.equal(result.assignment, expected.assignment)


def test_the_matching_as_printed_gives_one_assignment(device, monkeypatch):
    printed = replace(presets.PAPER, coarsening=replace(presets.PAPER.coarsening, exact_matching=False))
    monkeypatch.setitem(presets.PRESETS, "paper", printed)
    expected = torchhgp.partition(ring(), SIZES, preset="paper", kernels="numba")
    result = torchhgp.partition(ring(), SIZES, preset="paper", device=device, kernels="triton")
    assert torch.equal(result.assignment, expected.assignment)


def test_two_threads_may_search_at_once(device):
    def search(seed, **options):
        return torchhgp.partition(ring(), SIZES, preset="paper", seed=seed, **options).assignment.tolist()

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda seed: search(seed, device=device, kernels="triton"), range(2)))
    assert results == [search(seed, kernels="numba") for seed in range(2)]


@pytest.mark.parametrize("preset", ["paper", "default"])
@pytest.mark.parametrize(
    ("edges", "nodes"),
    [([], 0), ([], 1), ([], 5), ([(0, 0), ([], [])], 2), ([([], [0, 1, 2, 3])], 4), ([(0, [1, 2, 3, 4])], 5)],
)
def test_graphs_with_empty_arrays_give_one_assignment(edges, nodes, preset, device):
    graph, limits = Hypergraph.from_edges(edges, num_nodes=nodes), Constraints(max_size=2)
    expected = torchhgp.partition(graph, limits, preset=preset, kernels="numba")
    result = torchhgp.partition(graph, limits, preset=preset, device=device, kernels="triton")
    assert torch.equal(result.assignment, expected.assignment)
