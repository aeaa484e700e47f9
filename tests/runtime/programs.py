"""Small programs in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def start(folder, *words, own_cache=True, **variables):
    """Run Python with these `words` in `folder`, which also holds its kernel cache if `own_cache` is set."""
    variables = {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"} | variables
    if own_cache:
        variables["NUMBA_CACHE_DIR"] = str(folder)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *words], cwd=folder, env=os.environ | variables, **pipes)


def output_of(process):
    """What the process prints. It must succeed, and leave standard error empty."""
    with process:
        try:
            printed, complaints = process.communicate(timeout=600)
        finally:
            process.kill()
    assert (process.returncode, complaints) == (0, ""), complaints
    return printed.strip()
