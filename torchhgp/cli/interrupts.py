"""What Ctrl-C does to the command."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

from torchhgp.cli.status import Status

_NO_WAKEUP = -1
_stopping = threading.RLock()  # two threads may see one Ctrl-C, and only one is to say so


@contextlib.contextmanager
def stopping_at_once() -> Iterator[None]:
    """Ctrl-C ends the process. An import or the compiler can swallow a `KeyboardInterrupt`, or abort."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    threading.Thread(target=_watch, args=(listener,), daemon=True).start()
    with bell, _on_interrupt(_stop, bell.fileno()):
        yield


def stopping_tidily() -> contextlib.AbstractContextManager[None]:
    """Ctrl-C raises `KeyboardInterrupt`, so that a half-written file is removed."""
    return _on_interrupt(signal.default_int_handler, _NO_WAKEUP)


@contextlib.contextmanager
def _on_interrupt(handler: Callable[..., object], wakeup: int) -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    # A shell has background jobs ignore Ctrl-C, and only the main thread may set a handler.
    if before in (None, signal.SIG_IGN) or threading.current_thread() is not threading.main_thread():
        yield
        return
    wakeup_before = signal.set_wakeup_fd(wakeup)
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        signal.set_wakeup_fd(wakeup_before)


def _watch(listener: socket.socket) -> None:
    """A handler waits until the main thread leaves its kernel. The wake-up socket hears of Ctrl-C at once."""
    with listener:
        while signals := listener.recv(64):
            if signal.SIGINT in signals:
                _stop()


def _stop(*_: object) -> None:
    with _stopping:
        # Past `sys.stderr`, which the interrupted code may be in the middle of writing to.
        with contextlib.suppress(OSError):
            os.write(2, b"\n" * os.isatty(2) + b"torchhgp: interrupted\n")
        os._exit(Status.INTERRUPTED)
