"""Progress bars on standard error."""

import os
import sys
import threading
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    monitor_interval = 0  # no thread of its own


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


def bar(description: str, total: int | None, progress: bool | None, **options: Any) -> tqdm:
    """A bar that clears itself when it is closed, and does nothing where none is wanted."""
    return _Bar(desc=description, total=total, disable=not wanted(progress), leave=False, **options)
