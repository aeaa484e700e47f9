import os
import subprocess
import sys

import pytest

from torchhgp import InputError
from torchhgp.graph.formats.atomic import atomic_write, require_writable


def write(path, data=b"new"):
    with atomic_write(path) as file:
        file.write(data)


@pytest.mark.parametrize(
    ("mishap", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_a_mishap_leaves_the_old_file_and_nothing_else(tmp_path, mishap, raised):
    write(path := tmp_path / "out", b"old")
    with pytest.raises(raised), atomic_write(path) as file:
        file.write(b"half")
        raise mishap
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(tmp_path):
    before = os.umask(0o027)
    try:
        write(path := tmp_path / ("x" * 250))
        assert path.stat().st_mode & 0o777 == 0o640
        path.chmod(0o604)
        write(path)
        assert path.stat().st_mode & 0o777 == 0o604
    finally:
        os.umask(before)


def test_a_link_stays_a_link(tmp_path):
    (link := tmp_path / "link").symlink_to("target")
    write(link)
    assert link.is_symlink() and (tmp_path / "target").read_bytes() == b"new"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    require_writable(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new" and pipe.is_fifo()


def test_standard_output_keeps_its_order_when_redirected(tmp_path):
    code = (
        "from torchhgp.graph.formats.atomic import atomic_write\nprint('a')\n"
        "with atomic_write('/dev/stdout') as file: file.write(b'b\\n')\nprint('c')"
    )
    with (tmp_path / "log").open("wb") as log:
        subprocess.run([sys.executable, "-c", code], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "a\nb\nc\n"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing/out", "folder .*missing does not exist"),
        ("file/out", "folder .*file does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("loop", "symbolic links"),
        ("x" * 300, "too long"),
    ],
)
def test_a_bad_path_is_found_early(tmp_path, name, message):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match=message):
        require_writable(f"{tmp_path}/{name}")


def test_checking_a_good_path_leaves_nothing(tmp_path):
    require_writable(tmp_path / "out")
    assert not list(tmp_path.iterdir())
