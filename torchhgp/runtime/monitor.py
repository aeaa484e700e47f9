"""Timing the phases of a run, and showing their progress."""

import contextlib
import time
from collections.abc import Iterator

from torchhgp.runtime import progress as bars


class Monitor:
    """Adds up the `seconds` of each phase of one run, and shows a bar for the current one if asked to."""

    def __init__(self, progress: bool | None = False) -> None:
        self.seconds: dict[str, float] = {}
        self._shown = bars.wanted(progress)
        self._bar = None
        self._in_phase = False

    @contextlib.contextmanager
    def phase(self, name: str, total: int | None = None, unit: str = "level") -> Iterator[None]:
        """Time a phase of `total` steps, each a `unit`. A phase within another counts as part of that one."""
        if self._in_phase:
            yield
            return
        start = time.perf_counter()
        try:
            self._in_phase = True
            if self._shown:
                self._bar = bars.bar(name, total, progress=True, unit=unit)
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = None
            self._in_phase = False
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def advance(self, steps: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(steps)
