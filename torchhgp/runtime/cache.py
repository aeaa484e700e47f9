"""Compiled kernels on disk: one file each, named by a digest of what it was compiled from.

A file starts with a checksum of its name and contents, and appears whole by a rename. There is no index.
So a damaged file counts as absent, and processes that fill the cache at once never disturb each other.
"""

import contextlib
import hashlib
import os
import time
import uuid
from pathlib import Path

SUFFIX = ".kernel"
STALE_SECONDS = 30 * 24 * 3600  # another release that shares the folder may still use a younger file

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folders() -> list[Path]:
    """Files are read from any of these, and written to the first that takes them."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "torchhgp")]
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    with contextlib.suppress(RuntimeError):  # a user with no home folder
        return [Path(__file__).with_name("__pycache__"), Path(home, "torchhgp").expanduser()]
    return [Path(__file__).with_name("__pycache__")]


def read(kernel: str, key: str) -> bytes | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{kernel}-{key}{SUFFIX}").read_bytes()
            if stored[:_CHECKSUM_BYTES] == _checksum(key, stored[_CHECKSUM_BYTES:]):
                return stored[_CHECKSUM_BYTES:]
    return None


def write(kernel: str, key: str, contents: bytes) -> None:
    """A cache that cannot be written, as on a full disk, costs only time."""
    for folder in folders():
        partial = folder / f"{kernel}-{uuid.uuid4().hex}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(key, contents) + contents)
            partial.replace(folder / f"{kernel}-{key}{SUFFIX}")
            return _remove_stale(folder, kernel)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
    return None


def kernel_files() -> list[Path]:
    return [file for folder in folders() for file in folder.glob(f"*{SUFFIX}")]


def is_writable() -> bool:
    return writable_folder() is not None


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
