"""Worker processes that compile kernels beside their parent."""

import subprocess
import sys

import pytest

from torchhgp.runtime import workers

# This starts a worker on the code in its argument, and calls its kernel once the worker has claimed that.
PROGRAM = """
import sys
from torchhgp.runtime import workers
from torchhgp.runtime.jit import kernel

@kernel
def double(value):
    return 2 * value

if __name__ == "__main__":
    workers._cores = lambda: 2
    workers._PROGRAM = sys.argv[1]
    workers.start(2)
    while not any(workers._group.folder.iterdir()):
        pass
    print(double(21), len(double.stats.cache_hits), workers._group.folder)
"""
WORKER = "import sys; from torchhgp.runtime import jit, workers; workers.join(sys.argv[1]); {}; {}"
RUN = "exec(open('program.py').read().split('if __name__')[0]); double(1)"


@pytest.mark.parametrize(
    ("mishap", "hits"), [("pass", 1), ("jit._KernelCache.save_overload = lambda *_: sys.exit(1)", 0)]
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
    monkeypatch.setattr(workers, "_group", workers._ProcessGroup())
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "torchhgp").mkdir()
    (tmp_path / "torchhgp" / "some.kernel").touch()
    workers.start_if_cold(2)
    workers.start(1)
    assert workers._group.workers == []
