"""Progress bars on standard error."""

import os
import sys
import threading
import weakref
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    monitor_interval = 0  # no thread of its own
    inner: tqdm | None = None

    def close(self) -> None:
        if self.inner is not None:
            self.inner.close()
        super().close()


_opened: weakref.WeakSet[_Bar] = weakref.WeakSet()


def _renew_lock() -> None:
    _Bar.set_lock(threading.RLock())


_renew_lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)  # another thread may have held it


def wanted(progress: bool | None) -> bool:
    """Whether to show bars. `None` means: on a terminal or in a notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def show_within(description: str, done: int, total: int, unit: str) -> None:
    """Show a step that holds up the open bar's own, below that bar and for as long. With none, do nothing."""
    if outer := [each for each in list(_opened) if not each.disable]:
        if outer[0].inner is None:
            layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit}s"
            outer[0].inner = _Bar(
                desc=description, initial=done, total=total, unit=unit, leave=False, bar_format=layout
            )
        outer[0].inner.total = total
        outer[0].inner.update(done - outer[0].inner.n)


def bar(description: str, total: int | None, progress: bool | None, **options: Any) -> tqdm:
    """A bar that clears itself when it is closed, and does nothing where none is wanted."""
    opened = _Bar(desc=description, total=total, disable=not wanted(progress), leave=False, **options)
    if not opened.disable:
        _opened.add(opened)
    return opened
