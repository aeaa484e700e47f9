"""Refuse work that cannot fit in memory, before the system kills the process for trying."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from torchhgp.errors import InputError

UNCHECKED_BYTES = 32 << 20  # asking the system takes longer than allocating this little
REMEDY = "Use a smaller network, or a machine with more memory."

_EXHAUSTION_WORDS = ("DefaultCPUAllocator", "bad_alloc", "can't start new thread")
_CGROUP = Path("/sys/fs/cgroup")


def require_memory(size: float, what: str) -> None:
    """Raise `InputError` unless `size` more bytes are free. `what` starts the sentence."""
    if size <= UNCHECKED_BYTES:
        return
    free = available_memory()
    if size > free:
        raise InputError(f"{what} needs about {_gib(size)} of memory, and {_gib(free)} is free. {REMEDY}")


@contextlib.contextmanager
def refusing_overflow(what: str) -> Iterator[None]:
    """Turn a failed allocation into an `InputError`, like `require_memory`'s. `what` starts the sentence."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_exhaustion(error):
            raise
        raise InputError(f"{what} does not fit in the memory that is free. {REMEDY}") from None


def is_exhaustion(error: Exception) -> bool:
    """Whether the host ran out of memory. Torch and Python's threads say so only in a message."""
    return isinstance(error, MemoryError) or any(words in str(error) for words in _EXHAUSTION_WORDS)


def available_memory() -> int:
    """The bytes that this process may still take, under the machine's, its container's and its own cap."""
    rooms = [sys.maxsize]
    for probe in (_physical_bytes, _machine_room, _container_room, address_room):
        # Each system offers only some of these probes.
        with contextlib.suppress(OSError, ValueError, KeyError, AttributeError, ImportError):
            rooms.append(probe())
    return max(0, min(rooms))


def _physical_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _machine_room() -> int:
    return int(_fields(Path("/proc/meminfo"))["MemAvailable:"]) << 10


def _container_room() -> int:
    limit = int((_CGROUP / "memory.max").read_text())
    return limit - int(_fields(_CGROUP / "memory.stat")["anon"])  # the system frees cached files on demand


def address_room() -> int:
    """The bytes of address space that this process has left under `ulimit -v`."""
    if sys.platform != "linux":
        return sys.maxsize
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return sys.maxsize
    return limit - (int(_fields(Path("/proc/self/status"))["VmSize:"]) << 10)


def _fields(path: Path) -> dict[str, str]:
    """The second word of each line in the file, by the first."""
    lines = map(str.split, path.read_text().splitlines())
    return {words[0]: words[1] for words in lines if len(words) > 1}


def _gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"
