"""The cache of compiled kernels on disk: one file each, named by a digest of what it was compiled from.

A file starts with a checksum of its key and contents, and appears whole by a rename. There is no index.
So a damaged file counts as absent, and processes that fill the cache at once never disturb each other.
"""

import contextlib
import hashlib
import os
import time
import uuid
from pathlib import Path

SUFFIX = ".kernel"
STALE_SECONDS = 30 * 24 * 3600  # unused files stay this long, since another release may share the folder

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folders() -> list[Path]:
    """The cache's folders. A file is read from any of them, and written to the first that takes it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "torchhgp")]
    found = [Path(__file__).with_name("__pycache__")]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    with contextlib.suppress(RuntimeError):  # the user may have no home folder
        found.append(Path(user_cache, "torchhgp").expanduser())
    return found


def read(kernel: str, key: str) -> bytes | None:
    """What `write` stored for this kernel and key, or None if no folder holds an undamaged file of it."""
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{kernel}-{key}{SUFFIX}").read_bytes()
            contents = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(key, contents):
                return contents
    return None


def write(kernel: str, key: str, contents: bytes) -> None:
    """Store a compiled kernel. If no folder takes it, as on a full disk, that costs only time."""
    for folder in folders():
        partial = folder / f"{kernel}-{uuid.uuid4().hex}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(key, contents) + contents)
            partial.replace(folder / f"{kernel}-{key}{SUFFIX}")
            _remove_stale(folder, kernel)
            return
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()


def kernel_files() -> list[Path]:
    return [file for folder in folders() for file in folder.glob(f"*{SUFFIX}")]


def writable_folder() -> Path | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _remove_stale(folder: Path, kernel: str) -> None:
    for file in folder.glob(f"{kernel}-*"):
        with contextlib.suppress(OSError):
            status = file.stat()
            if time.time() - max(status.st_atime, status.st_mtime) > STALE_SECONDS:
                file.unlink()


def _checksum(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()
