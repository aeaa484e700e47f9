"""The kernel cache: it survives damaged files and several writers at once, and loads only what matches."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.runtime.programs import output_of, start
from torchhgp.runtime import cache, jit


def double(value):
    return 2 * value


def triple(value):
    return 3 * value


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, which no worker process fills."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "MISSES_FOR_WORKERS", sys.maxsize)
    monkeypatch.setattr(jit, "_kernels", [])
    return tmp_path / "torchhgp"


def run_afresh(function, value=7):
    """What a new process would get: the result, and whether the kernel came from the cache."""
    compiled = jit.kernel(function)
    return compiled(value), bool(compiled.stats.cache_hits)


DAMAGE = {
    "empty": lambda own, other: b"",
    "cut": lambda own, other: own[:-1],
    "zeroed": lambda own, other: own[:600] + bytes(2400) + own[3000:],
    "swapped": lambda own, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(folder, damage, capfd):
    assert (run_afresh(double), run_afresh(triple)) == ((14, False), (21, False))
    own, other = sorted(cache.kernel_files())
    own.write_bytes(DAMAGE[damage](own.read_bytes(), other.read_bytes()))
    assert (run_afresh(double), run_afresh(double)) == ((14, False), (14, True))
    assert capfd.readouterr() == ("", "")


def test_each_type_of_argument_has_a_file_of_its_own(folder):
    outcomes = [run_afresh(double, value) for value in (7, 0.25, 7, 0.25)]
    assert outcomes == [(14, False), (0.5, False), (14, True), (0.5, True)]


def test_a_file_that_cannot_be_replaced_costs_only_time(folder):
    run_afresh(double)
    [file] = folder.iterdir()
    file.unlink()
    file.mkdir()
    assert run_afresh(double) == (14, False)
    assert list(folder.iterdir()) == [file]


def test_a_reader_never_misses_a_file_that_others_are_writing(folder):
    versions = [bytes([byte]) * 300_000 for byte in range(4)] * 25
    cache.write("name", "key", versions[0])

    def write_and_read(contents):
        cache.write("name", "key", contents)
        return cache.read("name", "key")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, versions)) <= set(versions)
    assert len(list(folder.iterdir())) == 1


PROGRAM = """
import pathlib, sys, time
from torchhgp.runtime import cache
from torchhgp.runtime.jit import inlined, kernel

@inlined
def scaled(value):
    return 6 * value

@kernel
def answer(value):
    return scaled(value)

def write_together(*arguments, write=cache.write):
    pathlib.Path(sys.argv[1]).touch()
    while len(list(pathlib.Path().glob("*.ready"))) < 2:
        time.sleep(0.001)
    write(*arguments)

cache.write = write_together
print(answer(7), len(answer.stats.cache_hits))
"""


def test_two_processes_fill_the_cache_at_once_and_a_third_compiles_nothing(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    writers = [start(tmp_path, "program.py", f"{name}.ready", PYTHONHASHSEED=name) for name in "12"]
    assert [output_of(each) for each in writers] == ["42 0", "42 0"]
    assert len(list((tmp_path / "torchhgp").iterdir())) == 1
    (tmp_path / "moved.py").write_text(f"# Paths, comments and line numbers do not count.\n{PROGRAM}")
    assert output_of(start(tmp_path, "moved.py", "3.ready", PYTHONHASHSEED="3")) == "42 1"
