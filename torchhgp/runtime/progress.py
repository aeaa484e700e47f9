"""Progress bars on standard error."""

import sys
from typing import Any

from tqdm import tqdm


def wanted(progress: bool | None) -> bool:
    """Whether to show bars. `None` means: on a terminal or in a notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def bar(description: str, total: int | None, progress: bool | None, **options: Any) -> tqdm:
    """A bar that clears itself when it is closed, and does nothing where none is wanted."""
    return tqdm(desc=description, total=total, disable=not wanted(progress), leave=False, **options)
