"""Progress bars on standard error."""

import os
import sys
import threading
import weakref
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    """A bar that may have an `inner` one below it, which closes with it."""

    monitor_interval = 0  # so that tqdm starts no thread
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
    os.register_at_fork(after_in_child=_renew_lock)  # another thread may have held the lock


def wanted(progress: bool | None) -> bool:
    """Whether to show bars. `None` means: on a terminal or in a notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def show_inner_bar(description: str, done: int, total: int, unit: str) -> None:
    """Show or update a second bar below the open one, if there is one, for work that holds it up."""
    outer = next((each for each in list(_opened) if not each.disable), None)  # closing disables a bar
    if outer is None:
        return
    if outer.inner is None:
        layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit}s"
        outer.inner = _Bar(
            desc=description, initial=done, total=total, unit=unit, leave=False, bar_format=layout
        )
    outer.inner.total = total
    outer.inner.update(done - outer.inner.n)


def bar(description: str, total: int | None, progress: bool | None, **options: Any) -> tqdm:
    """A bar that clears itself when it is closed, and does nothing where none is wanted."""
    opened = _Bar(desc=description, total=total, disable=not wanted(progress), leave=False, **options)
    if not opened.disable:
        _opened.add(opened)
    return opened
