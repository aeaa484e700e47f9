"""How the command meets its terminal: results, notices and Ctrl-C."""

import contextlib
import json
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from torchhgp.cli.status import Status


def show(text: str) -> None:
    """Print a result, spelling out any letter that the terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def show_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, allow_nan=False))


def say(message: str) -> None:
    """Print a line on standard error, above any progress bar."""
    if sys.stderr is None:
        return
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    with contextlib.suppress(OSError):  # nobody is reading, and the exit status still tells
        write(f"torchhgp: {message}", file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextlib.contextmanager
def notices() -> Iterator[None]:
    """Show the package's log, such as that it is compiling, and warnings without their source lines."""
    logger, handler = logging.getLogger("torchhgp"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def stopping_at_once() -> contextlib.AbstractContextManager[None]:
    """Ctrl-C ends the process. An import or the compiler can swallow a `KeyboardInterrupt`, or abort."""
    return _on_interrupt(_stop)


def stopping_tidily() -> contextlib.AbstractContextManager[None]:
    """Ctrl-C raises `KeyboardInterrupt`, so that a half-written file is removed."""
    return _on_interrupt(signal.default_int_handler)


@contextlib.contextmanager
def _on_interrupt(handler: Callable[..., object]) -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    # A shell has background jobs ignore Ctrl-C, and only the main thread may set a handler.
    if before in (None, signal.SIG_IGN) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _stop(*_: object) -> None:
    # Past `sys.stderr`, which the interrupted code may be in the middle of writing to.
    with contextlib.suppress(OSError):
        os.write(2, b"\n" * os.isatty(2) + b"torchhgp: interrupted\n")
    os._exit(Status.INTERRUPTED)
