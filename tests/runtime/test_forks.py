"""A child that is forked while another thread holds one of our locks finishes its work."""

import io
import sys
import threading
import time

from tests.runtime.forks import Pause, holds_in_a_child, ignores_fork_warning, needs_fork
from tests.search.problems import sheet
from torchhgp import Constraints, partition
from torchhgp.runtime import cache, jit, progress
from torchhgp.runtime.lazy import lazy

pytestmark = [needs_fork, ignores_fork_warning]


def test_a_child_reads_a_lazy_attribute_that_another_thread_was_computing():
    class Holder:
        @lazy
        def value(self):
            pause.here()
            return 7

    pause = Pause(lambda: Holder().value)
    with pause:
        assert holds_in_a_child(lambda: Holder().value == 7)


def test_a_child_draws_a_bar_while_another_thread_was_drawing_one(monkeypatch):
    class Terminal(io.StringIO):
        def write(self, text):
            pause.here()
            return super().write(text)

    def draw():
        with progress.bar("reading", 2, True):
            return "reading" in sys.stderr.getvalue()

    monkeypatch.setattr(sys, "stderr", Terminal())
    pause = Pause(draw)
    with pause:
        assert holds_in_a_child(draw)


def test_a_child_compiles_a_kernel_while_another_thread_was_compiling_one(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "MISSES_FOR_WORKERS", sys.maxsize)
    pause = Pause(lambda: jit.kernel(lambda value: value + 1)(1), longest=0.3)  # the fork waits for it
    monkeypatch.setattr(cache, "write", pause.here)
    with pause:
        assert holds_in_a_child(lambda: jit.kernel(lambda value: value + 2)(1) == 3)


def test_a_child_searches_while_other_threads_were_searching():
    graph = sheet(20, 6, 2)
    done = threading.Event()

    def search():
        return partition(graph, Constraints(max_size=50), preset="fast", device="cpu").assignment.tolist()

    def keep_searching():
        while not done.is_set():
            search()

    expected = search()
    others = [threading.Thread(target=keep_searching) for _ in range(3)]
    for thread in others:
        thread.start()
    try:
        for turn in range(6):
            time.sleep(0.003 * turn)
            assert holds_in_a_child(lambda: search() == expected)
    finally:
        done.set()
        for thread in others:
            thread.join()
