"""A child that is forked while another thread holds one of our locks finishes its work."""

import io
import os
import signal
import sys
import threading
import time

import pytest

from tests.runtime.programs import needs_fork
from tests.search.problems import sheet
from torchhgp import Constraints, partition
from torchhgp.runtime import cache, jit, progress, workers
from torchhgp.runtime.lazy import lazy

pytestmark = [needs_fork, pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")]


def holds_in_a_child(check):
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(120)
            os._exit(not check())
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


class Pause:
    """Holds another thread where it calls `here`, while the caller forks."""

    def __init__(self, work, longest=None):
        self._reached, self._released, self._longest = threading.Event(), threading.Event(), longest
        self._thread = threading.Thread(target=work)

    def here(self, *_):
        if threading.current_thread() is self._thread:
            self._reached.set()
            self._released.wait(self._longest)

    def __enter__(self):
        self._thread.start()
        assert self._reached.wait(120)

    def __exit__(self, *_):
        self._released.set()
        self._thread.join()


def test_while_an_attribute_is_worked_out():
    class Holder:
        @lazy
        def value(self):
            pause.here()
            return 7

    with (pause := Pause(lambda: Holder().value)):
        assert holds_in_a_child(lambda: Holder().value == 7)


def test_while_a_bar_is_drawn(monkeypatch):
    class Terminal(io.StringIO):
        def write(self, text):
            pause.here()
            return super().write(text)

    def draw():
        with progress.bar("reading", 2, True):
            return "reading" in sys.stderr.getvalue()

    monkeypatch.setattr(sys, "stderr", Terminal())
    with (pause := Pause(draw)):
        assert holds_in_a_child(draw)


def test_while_a_kernel_is_compiled(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(workers, "start", lambda: None)
    pause = Pause(lambda: jit.kernel(lambda value: value + 1)(1), longest=0.3)  # the fork waits for it
    monkeypatch.setattr(cache, "write", pause.here)
    with pause:
        assert holds_in_a_child(lambda: jit.kernel(lambda value: value + 2)(1) == 3)


def test_while_other_threads_search():
    graph, done = sheet(20, 6, 2), threading.Event()

    def search():
        return partition(graph, Constraints(max_size=50), preset="fast", device="cpu").assignment.tolist()

    def keep_searching():
        while not done.is_set():
            search()

    expected, others = search(), [threading.Thread(target=keep_searching) for _ in range(3)]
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
