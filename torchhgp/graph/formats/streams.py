"""Read and write the bytes of a file, through gzip where it is compressed."""

import contextlib
import gzip
import io
import os
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write
from torchhgp.runtime.memory import refusing_overflow, require_memory
from torchhgp.runtime.threads import for_ranges

FREE_EXPANSION_BYTES = 256 << 20  # Any compressed file may expand to this size, however small it is.
MAX_EXPANSION_RATIO = 200  # This bounds larger files. A zip bomb, a run of one byte, reaches 1,000.
BLOCK_BYTES = 8 << 20  # One call reads no more than this, so that limits and Ctrl-C act promptly.
GZIP_LEVEL = 4  # Higher levels take several times as long, and save little on lists of ids.

_GZIP_MAGIC = b"\x1f\x8b\x08"


def extension(path: PathLike) -> str:
    """The extension that names the format: in lower case, and without `.gz`."""
    name = as_path(path).name.lower().removesuffix(".gz")
    return name[name.rfind(".") :] if "." in name else ""


def first_bytes(path: Path) -> bytes:
    """Enough of a regular file for its magic number. A pipe gives nothing, since it can be read only once."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(16)


def expansion_limit(packed: int) -> int:
    """The most bytes that `packed` compressed bytes may expand to."""
    return max(FREE_EXPANSION_BYTES, MAX_EXPANSION_RATIO * packed)


def require_modest_expansion(path: Path, packed: int, expanded: int, remedy: str) -> None:
    if expanded > (limit := expansion_limit(packed)):
        raise InputError(
            f"{path} expands from {packed:,} bytes to more than {limit:,}, which is the limit for so few "
            f"compressed bytes. {remedy}"
        )


class Stream:
    """A file that is read from start to end. `size` is None for a pipe or a compressed file."""

    def __init__(self, path: Path, file: io.BufferedReader, binary: bool) -> None:
        status = os.fstat(file.fileno())
        # A binary file may begin like gzip by chance, so there the name must say so too.
        is_gzip = file.peek(3)[:3] == _GZIP_MAGIC and (not binary or path.suffix.lower() == ".gz")
        self.path = path
        self.position = 0  # the bytes that `fill` has delivered
        self.size = status.st_size if stat.S_ISREG(status.st_mode) and not is_gzip else None
        self._packed = file if is_gzip and file.seekable() else None
        self._file = gzip.GzipFile(fileobj=file) if is_gzip else file

    def fill(self, buffer: np.ndarray) -> int:
        """Read into `buffer` until it is full or the file ends. Returns the number of bytes."""
        view = memoryview(buffer.view(np.uint8).data)
        before = self.position
        if self.size is not None and hasattr(os, "preadv"):
            wanted = min(len(view), self.size - before)
            for_ranges(lambda start, stop: self._read_at(view[start:stop], before + start), wanted)
            self.position += wanted
        else:
            while count := self._file.readinto(view[self.position - before :][:BLOCK_BYTES]):
                self.position += count
                if self._packed is not None:
                    remedy = "If it is sound, unpack it with gunzip first."
                    require_modest_expansion(self.path, self._packed.tell(), self.position, remedy)
        return self.position - before

    def read_all(self) -> bytes:
        if self.size is not None:
            require_memory(self.size, f"Reading {self.path}")
            return self._file.read()
        blocks = []
        buffer = np.empty(BLOCK_BYTES, np.uint8)
        while count := self.fill(buffer):
            require_memory(self.position, f"Reading {self.path}")
            blocks.append(buffer[:count].tobytes())
        return b"".join(blocks)

    def _read_at(self, view: memoryview, position: int) -> None:
        while len(view):
            count = os.preadv(self._file.fileno(), [view], position)
            if count == 0:
                raise InputError(f"{self.path} shrank while it was read. Wait until it is written.")
            view, position = view[count:], position + count


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn whatever stops `path` from being read into an `InputError`."""
    try:
        with refusing_overflow(str(path)):
            yield
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged or truncated gzip file ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


@contextlib.contextmanager
def reading(path: Path, binary: bool = False) -> Iterator[Stream]:
    with explaining(path), path.open("rb") as file:
        yield Stream(path, file, binary)


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """`atomic_write`, through gzip where the name ends in `.gz`."""
    with atomic_write(path) as file:
        if as_path(path).suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", GZIP_LEVEL, file, mtime=0) as packed:
            yield cast(BinaryIO, packed)
