"""Forking while another thread is held at a chosen place."""

import os
import signal
import threading

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
ignores_fork_warning = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def holds_in_a_child(check):
    """Whether `check()` is true in a forked child, which is ended if it hangs."""
    child = os.fork()
    if child == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(120)
            os._exit(0 if check() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


class Pause:
    """Runs `work` on another thread, and holds that where it calls `here`.

    The thread goes on when the `with` block ends, or after `longest` seconds.
    """

    def __init__(self, work, longest=None):
        self._thread = threading.Thread(target=work)
        self._longest = longest
        self._reached = threading.Event()
        self._released = threading.Event()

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
