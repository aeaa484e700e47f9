"""What the command prints: results and notices."""

import contextlib
import json
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any


def show(text: str) -> None:
    """Print a result, spelling out any letter that the terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def show_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, allow_nan=False))


def notify(message: str) -> None:
    """Print a line on standard error, above any progress bar."""
    if sys.stderr is None:
        return
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    with contextlib.suppress(OSError):  # If nobody reads it, the exit status still tells.
        write(f"torchhgp: {message}", file=sys.stderr)


class _NoticeHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notify(record.getMessage())


@contextlib.contextmanager
def showing_notices() -> Iterator[None]:
    """Show the package's log, such as that it is compiling, and warnings without their source lines."""
    logger = logging.getLogger("torchhgp")
    handler = _NoticeHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notify(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
