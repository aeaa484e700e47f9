"""For tests that a result is the same at any thread count, which show nothing unless work was split."""

import contextlib
from unittest import mock

from tests.graphs import on_threads
from torchhgp.runtime import threads


@contextlib.contextmanager
def split_over(count):
    """`on_threads`, which fails unless some work was split. Yields the names of its kernels and tasks."""
    split, in_waves, for_each = set(), threads._in_waves, threads.for_each

    def noting(kernel, bounds, *rest):
        if len(bounds) > 2 and threads.thread_count() > 1:
            split.add(kernel.__name__)
        in_waves(kernel, bounds, *rest)

    def noting_tasks(task, arguments):
        if len(arguments) > 1 and threads.thread_count() > 1:
            split.add(task.__name__)
        for_each(task, arguments)

    with on_threads(count), mock.patch.multiple(threads, _in_waves=noting, for_each=noting_tasks):
        yield split
    assert bool(split) == (count > 1)
