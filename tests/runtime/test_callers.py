"""A whole run gives the same result from several threads or a forked worker, and disturbs no state."""

import multiprocessing
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, get_worker_info

import torchhgp
from torchhgp.runtime.threads import recorded_splits

NODES, SYNAPSES = 2000, 120_000  # enough work to wake the threads
SEEDS = [0, 1]


@pytest.fixture
def solve(tmp_path):
    generator = np.random.default_rng(0)
    pre = generator.integers(NODES, size=SYNAPSES)
    post = (pre + generator.integers(200, size=SYNAPSES)) % NODES
    torchhgp.Hypergraph.from_synapses(pre, post).save(tmp_path / "net.snn")

    def solve(seed):
        limits = torchhgp.Constraints(max_size=256)
        with recorded_splits() as splits:
            result = torchhgp.partition(tmp_path / "net.snn", limits, preset="fast", seed=seed, device="cpu")
        assert splits or get_worker_info(), "only a DataLoader's worker should be left with one thread"
        return result.assignment.tolist()

    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    yield solve
    torch.set_num_threads(threads)


def test_two_threads_at_once_get_what_each_gets_alone(solve):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, SEEDS)) == [solve(seed) for seed in SEEDS]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_worker_that_was_forked_after_a_run_gets_the_same_result(solve):
    expected = [solve(seed) for seed in SEEDS]
    options = {"num_workers": 1, "multiprocessing_context": "fork", "timeout": 300}
    assert list(DataLoader(SEEDS, batch_size=None, collate_fn=solve, **options)) == expected


def test_the_thread_count_and_every_random_state_are_left_alone(solve):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()
        return torch.get_num_threads(), np.random.get_state()[2], generators

    before = state()
    solve(0)
    assert state() == before
