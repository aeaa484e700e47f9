"""For tests that a result is the same at any thread count, which show nothing unless the work was split."""

import contextlib
import sys
from unittest import mock

from tests.graphs import on_threads
from torchhgp.kernels.annealing import annealing_cpu, sweeps_cpu
from torchhgp.runtime import pool, threads


@contextlib.contextmanager
def split_over(count, *expected):
    """Run the block on `count` threads. With more than one, fail unless a second thread really ran some work.

    `expected` names `shared` kernels and tasks of `for_each` or `for_ranges`, each of which must be split.
    Yields the names of all that were.
    """
    with on_threads(count), threads.recorded_splits() as splits:
        yield splits
    if count == 1:
        assert not splits
    else:
        assert splits, "all the work ran on one thread"
        assert splits >= set(expected), f"{sorted(set(expected) - splits)} ran on one thread"


@contextlib.contextmanager
def annealing_split_over(count):
    """`split_over`, in which a second thread must join annealing's team, however small the level."""
    with (
        mock.patch.object(annealing_cpu, "SMALLEST_SHARE", 1),
        split_over(count, sweeps_cpu.run_batches.__name__) as splits,
    ):
        yield splits


@contextlib.contextmanager
def without_helpers(count):
    """Cut the work for `count` threads, but let none start: the caller runs one chunk after another."""
    with on_threads(count), mock.patch.object(pool, "SPARE_BYTES", sys.maxsize):
        with threads.torch_on_one_thread():
            pass  # its end dismisses the helpers of earlier work
        yield
