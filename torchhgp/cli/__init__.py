"""The `torchhgp` command. Torch and Numba load only once a command needs them."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from torchhgp.cli import commands
from torchhgp.cli.arguments import parse
from torchhgp.cli.interrupts import exiting_on_interrupt
from torchhgp.cli.status import Status
from torchhgp.cli.terminal import notify, showing_notices
from torchhgp.errors import Error, InfeasibleError
from torchhgp.runtime.memory import is_exhaustion

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # Collecting torch's and Numba's objects at exit would take a fifth of a short run.
    atexit.register(gc.freeze)
    try:
        with exiting_on_interrupt(), showing_notices():
            return _run(argv).value
    except KeyboardInterrupt:
        notify("interrupted")
        return Status.INTERRUPTED.value
    except BrokenPipeError:
        _discard_output()
        return Status.BROKEN_PIPE.value
    except InfeasibleError as error:
        notify(f"infeasible: {error}")
        return Status.FAILED.value
    except Error as error:
        notify(f"error: {error}")
    except OSError as error:
        notify(f"error: {error}")
        _discard_output()
    except (MemoryError, RuntimeError) as error:
        if not is_exhaustion(error):
            raise
        notify("error: out of memory. Try fewer --threads, a smaller network, or a machine with more memory.")
    return Status.BAD_INPUT.value


def _run(argv: Sequence[str] | None) -> Status:
    try:
        options = parse(argv)
        return getattr(commands, options.command)(options)
    finally:
        print(end="", flush=True)  # A closed pipe or a full disk must show here, and not at exit.


def _discard_output() -> None:
    """If standard output takes no more, keep Python from complaining about it again at exit."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
