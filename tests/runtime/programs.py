"""Small programs in processes of their own, each with a kernel cache of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def start(folder, *words, **variables):
    variables = {"NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", *words], cwd=folder, env=os.environ | variables, **pipes)


def output_of(process):
    """What it prints. It must succeed, and leave standard error empty."""
    with process:
        try:
            printed, complaints = process.communicate(timeout=600)
        finally:
            process.kill()
    assert (process.returncode, complaints) == (0, "")
    return printed.strip()
