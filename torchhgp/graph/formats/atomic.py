"""Write a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from torchhgp.errors import InputError

PathLike = str | os.PathLike[str]

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/fd/1": 1, "/dev/stderr": 2, "/dev/fd/2": 2}


def as_path(path: PathLike) -> Path:
    """`path` with `~` expanded, or an `InputError` if it is no path."""
    try:
        name = os.fsdecode(path)
    except TypeError:
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.") from None
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the path of a file.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib's form fails on an unknown user)


def require_writable(path: PathLike) -> None:
    """Raise `InputError` now if `atomic_write(path)` would fail to start. Leaves nothing behind."""
    with _explaining(path):
        target = _target(path)
        if target is not None:
            draft = _draft(target)
            draft.touch(exist_ok=False)
            draft.unlink()


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends without an error.

    A symbolic link is followed, and a replaced file keeps its permissions. Devices and pipes cannot be
    replaced, and are written directly.
    """
    with _explaining(path):
        target = _target(path)
        if target is None:
            with _open_special(as_path(path)) as file:
                yield file
            return
        draft = _draft(target)
        try:
            with draft.open("xb") as file:
                with contextlib.suppress(OSError):  # The file may be new, or its disk have no permissions.
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _target(path: PathLike) -> Path | None:
    """The regular file that `path` leads to, or None for a device or a pipe."""
    given = as_path(path)
    if str(given) in _STANDARD_STREAMS:
        return None
    if given.is_dir() or os.fsdecode(path).endswith(("/", os.sep)):
        raise InputError(f"Cannot write {path}: it is a folder. Add a file name.")
    try:
        given.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    else:
        if not os.access(given, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Choose another path.")
        if not given.is_file():
            return None
    target = given.resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    return target


def _draft(target: Path) -> Path:
    """A new name in the same folder, from which a rename to `target` is atomic."""
    return target.with_name(f".torchhgp-{secrets.token_hex(6)}.partial")


def _open_special(path: Path) -> BinaryIO:
    if str(path) not in _STANDARD_STREAMS:
        return path.open("wb")
    # Opening it anew would truncate a file that the stream is redirected to.
    sys.stdout.flush()
    return os.fdopen(os.dup(_STANDARD_STREAMS[str(path)]), "wb")


@contextlib.contextmanager
def _explaining(path: PathLike) -> Iterator[None]:
    """Turn whatever stops `path` from being written into an `InputError`, unless a pipe's reader has left."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another path.") from None
