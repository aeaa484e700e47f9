import io
import subprocess
import sys

import pytest

from torchhgp.runtime import progress, workers

# A kernel of its own, compiled by a worker if there is one.
PROGRAM = """
import os, sys
from torchhgp.runtime import workers
from torchhgp.runtime.jit import kernel

@kernel
def double(value):
    return 2 * value

if __name__ == "__main__":
    workers._cores = lambda: 2
    workers._PROGRAM = sys.argv[1]
    workers.start(2)
    while not any(workers._family.folder.iterdir()):
        pass
    print(double(21), len(double.stats.cache_hits), workers._family.folder)
"""
WORKER = "import sys; from torchhgp.runtime import jit, workers; workers.join(sys.argv[1]); {}; {}"
RUN = "exec(open('program.py').read().split('if __name__')[0]); double(1)"


@pytest.mark.parametrize(
    ("mishap", "hits"), [("pass", 1), ("jit._Cache.save_overload = lambda *_: sys.exit(1)", 0)]
)
def test_a_claimed_kernel_is_waited_for_unless_its_worker_fails(tmp_path, monkeypatch, mishap, hits):
    (tmp_path / "program.py").write_text(PROGRAM)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "program.py", WORKER.format(mishap, RUN)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=50)
    value, loaded, folder = done.stdout.split()
    assert (value, int(loaded), done.stderr) == ("42", hits, "")
    assert not (tmp_path / folder).exists()


def test_one_thread_or_a_filled_cache_starts_no_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_family", workers._Family())
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "torchhgp").mkdir()
    (tmp_path / "torchhgp" / "some.kernel").touch()
    workers.start_if_cold(2)
    workers.start(1)
    assert workers._family.workers == []


@pytest.mark.parametrize("shown", [True, False])
def test_compiling_has_a_bar_only_within_another(monkeypatch, shown):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress.bar("reading", 1, shown):
        progress.show_within("compiling", 3, 38, "kernel")
    progress.show_within("too late", 4, 38, "kernel")
    assert ("3/38 kernels" in sys.stderr.getvalue()) == shown
    assert "too late" not in sys.stderr.getvalue()
