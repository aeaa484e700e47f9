"""Where a run's time goes, and the bar that shows it."""

import contextlib
import time
from collections.abc import Iterator

from torchhgp.runtime import progress as bars


class Monitor:
    def __init__(self, progress: bool | None = False) -> None:
        self.seconds: dict[str, float] = {}
        self._shown = bars.wanted(progress)
        self._bar = None
        self._inside = False

    @contextlib.contextmanager
    def phase(self, name: str, total: int | None = None, unit: str = "level") -> Iterator[None]:
        """Time a phase under `name`. A phase within another counts as part of that one."""
        if self._inside:
            yield
            return
        start, self._inside = time.perf_counter(), True
        try:
            self._bar = bars.bar(name, total, True, unit=unit) if self._shown else None
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar, self._inside = None, False
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def advance(self, steps: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(steps)
