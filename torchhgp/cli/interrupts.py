"""What Ctrl-C does to the command."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

from torchhgp.cli.status import Status

_NO_WAKEUP = -1
_exit_lock = threading.RLock()  # two threads may see one Ctrl-C, and only one is to say so


@contextlib.contextmanager
def exiting_on_interrupt() -> Iterator[None]:
    """Have Ctrl-C end the process at once.

    A `KeyboardInterrupt` would not do: an import or the compiler can swallow one, or abort on it.
    """
    listener, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    threading.Thread(target=_watch, args=(listener,), daemon=True).start()
    with wakeup, _on_interrupt(_exit, wakeup.fileno()):
        yield


def raising_on_interrupt() -> contextlib.AbstractContextManager[None]:
    """Have Ctrl-C raise `KeyboardInterrupt`, so that a half-written file is removed."""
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
    """Exit on Ctrl-C even while the main thread is in a kernel, where no signal handler runs."""
    with listener:
        while signals := listener.recv(64):
            if signal.SIGINT in signals:
                _exit()


def _exit(*_: object) -> None:
    with _exit_lock:
        # This bypasses `sys.stderr`, which the interrupted code may be in the middle of writing to.
        with contextlib.suppress(OSError):
            line_end = b"\n" if os.isatty(2) else b""  # A terminal has just shown ^C.
            os.write(2, line_end + b"torchhgp: interrupted\n")
        os._exit(Status.INTERRUPTED)
