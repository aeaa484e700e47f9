import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import torchhgp
from torchhgp.runtime.jit import COMPILING, COMPILING_UNCACHED

COMMAND = [sys.executable, "-m", "torchhgp"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and named pipes")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("partition absent.snn", "absent.snn"),
        ("partition net.npz --max-size 0", "at least 1"),
        ("partition net.npz --threads many", "'many'"),
        ("partition net.npz --chip loihi9", "loihi1"),
        ("partition net.npz --preset best", "quality"),
        ("partition net.npz --device tpu9", "tpu9"),
        ("partition net.npz --initial short", "short"),
        ("partition cut.hgr", "cut.hgr"),
        ("partition plain.hgr --groups population", "population"),
        ("info plain.hgr --groups population", "population"),
        ("evaluate net.npz short", "short"),
        ("evaluate net.npz absent", "absent"),
        ("convert plain.hgr out.snn", "source"),
    ],
)
def test_a_mistake_exits_2_and_names_its_cause(line, cause, run):
    Path("short").write_text("0\n1\n")
    Path("plain.hgr").write_text("1 2\n1 2\n")
    Path("cut.hgr").write_text("2 2\n1 2\n")
    ended = run(line)
    assert (ended.status, ended.out) == (2, "")
    assert cause in ended.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("partition net.npz -o absent/parts", "does not exist"),
        ("partition net.npz --report .", "folder"),
        ("partition net.npz -o ./net.npz", "would replace net.npz"),
        ("partition net.npz -o same --report same", "would replace same"),
        ("evaluate net.npz parts --report parts", "would replace parts"),
        ("convert net.npz absent/net.snn", "does not exist"),
        ("partition net.npz -o parts.hgr", ".hgr is for networks"),
        ("convert net.npz net.docx", ".docx"),
    ],
)
def test_a_bad_output_is_refused_before_loading(line, cause, run, monkeypatch):
    monkeypatch.setattr(torchhgp, "load", lambda *_, **__: pytest.fail("the network was loaded"))
    ended = run(line)
    assert (ended.status, [path.name for path in Path().iterdir()]) == (2, ["net.npz"])
    assert cause in ended.err


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (MemoryError(), 2, "out of memory"),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory"), 2, "out of memory"),
        (OSError(5, "Input/output error"), 2, "Input/output error"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_of_the_machine_is_one_line(error, status, words, run, monkeypatch):
    def load(*_, **__):
        raise error

    monkeypatch.setattr(torchhgp, "load", load)
    ended = run("info net.npz")
    assert (ended.status, ended.err.count("\n")) == (status, 1)
    assert words in ended.err


@pytest.mark.filterwarnings("default")
def test_a_warning_shows_without_its_source_line(run, monkeypatch):
    graph = torchhgp.load("net.npz")
    monkeypatch.setattr(torchhgp, "load", lambda *_, **__: warnings.warn("odd", stacklevel=1) or graph)
    assert "torchhgp: warning: odd\n" in run("info net.npz").err


@posix_only
def test_ctrl_c_while_writing_keeps_the_old_file_and_leaves_no_draft(run, monkeypatch):
    Path("old.snn").write_text("old")
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("convert net.npz old.snn").status == 130
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert sorted(path.name for path in Path().iterdir()) == ["net.npz", "old.snn"]
    assert Path("old.snn").read_text() == "old"


@posix_only
def test_ctrl_c_ends_the_process_with_no_traceback_even_within_a_long_kernel():
    # Like a kernel, the hash lets other threads run but returns to Python only at its end, after minutes.
    script = (
        "import hashlib, os, signal, sys, threading, torchhgp.cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def load(*_, **__):\n"
        "    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        "    hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)\n"
        "torchhgp.load = load\n"
        "sys.exit(torchhgp.cli.main(['evaluate', 'net.npz', 'parts']))"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (ended.stderr, ended.returncode) == (b"torchhgp: interrupted\n", 130)


@posix_only
@pytest.mark.parametrize("word", ["chips", "--help"])
def test_a_closed_pipe_ends_quietly(word):
    reader, writer = os.pipe()
    os.close(reader)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    ended = subprocess.run([*COMMAND, word], stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.parametrize("line", ["--help", "partition --help", "--version", "chips"])
def test_help_and_chips_import_neither_torch_nor_numba(line):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in ended.stderr.splitlines()}
    assert "torchhgp.cli" in imported
    assert not imported & {"torch", "numba", "numpy"}


def test_only_the_first_run_says_that_it_is_compiling(tmp_path):
    torchhgp.Hypergraph.from_edges([(0, 1)]).save(tmp_path / "net.snn")
    command = [*COMMAND, "convert", tmp_path / "net.snn", tmp_path / "net.npz"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run(command, capture_output=True, text=True, env=environment) for _ in range(2)
    )
    assert (first.stderr, second.stderr) == (f"torchhgp: {COMPILING}\n", "")


@posix_only
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install_works_and_says_whether_it_caches(home_is_writable, tmp_path):
    package, home = tmp_path / "torchhgp", tmp_path / "home"
    shutil.copytree(Path(torchhgp.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops root too, which modes would not.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    home.mkdir() if home_is_writable else home.touch()
    torchhgp.Hypergraph.from_edges([(0, 1)]).save(tmp_path / "net.snn")
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    command = [*COMMAND, "convert", "net.snn", "net.npz"]
    ended = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=tmp_path)
    assert ended.stderr == f"torchhgp: {COMPILING if home_is_writable else COMPILING_UNCACHED}\n"
    assert any(tmp_path.rglob("*.kernel")) == home_is_writable
    assert torchhgp.load(tmp_path / "net.npz").num_nodes == 2
