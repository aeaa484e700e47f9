"""Kernels on several threads: every row once, errors passed on, and torch's own setting left as it was."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from tests.graphs import on_threads
from tests.runtime.forks import holds_in_a_child, ignores_fork_warning, needs_fork
from tests.search.problems import sheet
from tests.threaded import annealing_split_over, split_over, without_helpers
from torchhgp import Constraints, partition
from torchhgp.runtime import pool, threads
from torchhgp.runtime.atomics import add, load, pause
from torchhgp.runtime.work_queue import DEPARTURES, shared


@shared
def visit(start, stop, visits):
    for index in range(start, stop):
        add(visits, index, 1)


@shared
def refuse(start, stop, row):
    if start <= row < stop:
        raise ValueError("a bad row")


@shared
def meet(chunk, _, present, seen):
    """Wait, though not for ever, until all chunks are under way at once."""
    add(present, 0, 1)
    polls = 0
    while load(present, 0) < len(seen) and polls < 20_000_000:
        polls = pause(polls)
    seen[chunk] = load(present, 0)


def visits_of(work, rows):
    visits = np.zeros(rows, np.int64)
    threads.over_rows(visit, work, visits)
    return visits.tolist()


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("largest", [threads.LARGEST_CHUNK, 20], ids=["one wave", "many waves"])
def test_every_row_is_visited_once(count, largest, monkeypatch):
    monkeypatch.setattr(threads, "LARGEST_CHUNK", largest)
    generator = np.random.default_rng(count)
    with split_over(count, "visit"):
        for rows in [0, 1, 2, *generator.integers(3, 500, 100).tolist()]:
            offsets = np.append(0, generator.choice([0, 0, 1, 90], rows).cumsum())
            assert visits_of(rows, rows) == visits_of(offsets, rows) == [1] * rows


def test_chunks_run_at_once_also_after_the_helpers_have_gone_to_sleep(monkeypatch):
    seen = np.zeros(3, np.int64)
    with on_threads(3), threads.torch_on_one_thread():
        queue = threads._caller.queue_with(2)
        while queue[DEPARTURES] < threads._caller.invited:
            time.sleep(0.001)
        # The next helpers stay until they are dismissed, however long `meet` takes to compile.
        monkeypatch.setattr(threads, "IDLE_POLLS", 2**62)
        threads.over_chunks(meet, 3, np.zeros(1, np.int64), seen)
    assert seen.tolist() == [3, 3, 3]


def test_an_error_in_any_range_reaches_the_caller_and_the_threads_go_on():
    for row in range(0, 100, 9):
        with split_over(3, "visit"):
            with pytest.raises(ValueError, match="a bad row"):
                threads.over_rows(refuse, 100, row)
            assert visits_of(100, 100) == [1] * 100


def test_tasks_are_shared_and_an_error_on_a_helper_reaches_the_caller():
    caller = threading.current_thread()

    def fail_on_a_helper():
        if threading.current_thread() is not caller:
            raise ValueError("a bad task")

    with split_over(3, "fail_on_a_helper"), pytest.raises(ValueError, match="a bad task"):
        threads.for_each(fail_on_a_helper, [()] * 9)


def test_callers_do_not_disturb_each_other():
    def call(sizes):
        with threads.recorded_splits() as splits:
            assert [visits_of(size, size) for size in sizes] == [[1] * size for size in sizes]
        return splits

    with on_threads(3), ThreadPoolExecutor(4) as callers:
        assert list(callers.map(call, [range(first, 400, 4) for first in range(1, 5)])) == [{"visit"}] * 4


@needs_fork
@ignores_fork_warning
def test_a_forked_child_starts_helpers_of_its_own():
    def visits_all_on_threads():
        with split_over(3, "visit"):
            return visits_of(100, 100) == [1] * 100

    assert visits_all_on_threads()
    assert holds_in_a_child(visits_all_on_threads)


def test_torch_is_on_one_thread_for_the_caller_alone_and_only_meanwhile():
    elsewhere = []
    with on_threads(3):
        with pytest.raises(KeyboardInterrupt), threads.torch_on_one_thread():
            with threads.torch_on_one_thread():
                other = threading.Thread(target=lambda: elsewhere.append(torch.get_num_threads()))
                other.start()
                other.join()
            counts = torch.get_num_threads(), threads.thread_count()
            raise KeyboardInterrupt
        assert (counts, elsewhere, torch.get_num_threads()) == ((1, 3), [3], 3)


def test_without_torchs_private_library_it_keeps_its_threads_and_kernels_run(monkeypatch):
    monkeypatch.delattr(torch._C, "__file__")
    monkeypatch.setattr(threads, "_torch_function", threads._torch_function.__wrapped__)
    with split_over(3), threads.torch_on_one_thread():
        assert (torch.get_num_threads(), visits_of(100, 100)) == (3, [1] * 100)


def test_the_work_goes_on_where_no_thread_can_start(monkeypatch):
    def refusing(_):
        refusals.append(1)
        raise RuntimeError("can't start new thread")

    done, refusals = [], []
    monkeypatch.setattr(threading.Thread, "start", refusing)
    monkeypatch.setattr(pool, "_executor", pool._executor.__wrapped__)
    with on_threads(3), threads.torch_on_one_thread():
        threads.for_each(done.append, [(each,) for each in range(9)])
        assert (done, visits_of(100, 100)) == (list(range(9)), [1] * 100)
    assert refusals, "no thread was asked for"


def share_a_kernel():
    visits_of(100, 100)


def share_a_task():
    threads.for_each(abs, [(each,) for each in range(9)])


def anneal():
    partition(sheet(8, 4, 2), Constraints(max_size=20), preset="fast", device="cpu")


@pytest.mark.parametrize(
    ("check", "work"),
    [(split_over, share_a_kernel), (split_over, share_a_task), (annealing_split_over, anneal)],
    ids=["work queue", "for_each", "annealing"],
)
def test_the_check_of_a_split_passes_with_helpers_and_fails_without(check, work, monkeypatch):
    for count in (1, 3):
        with check(count):
            work()
    monkeypatch.setattr(threads, "MEETING_SECONDS", 0.01)
    with pytest.raises(AssertionError, match="ran on one thread"), without_helpers(3), check(3):
        work()


def test_the_check_of_a_split_fails_if_only_other_work_was_split():
    with pytest.raises(AssertionError, match=r"\['visit'\] ran on one thread"), split_over(3, "visit"):
        share_a_task()
        visits_of(1, 1)
