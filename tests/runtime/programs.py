"""Small programs in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def start(folder, *words, own_cache=True, **variables):
    variables = {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"} | variables
    variables |= {"NUMBA_CACHE_DIR": str(folder)} if own_cache else {}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *words], cwd=folder, env=os.environ | variables, **pipes)


def output_of(process):
    """What it prints. It must succeed, and leave standard error empty."""
    with process:
        try:
            printed, complaints = process.communicate(timeout=600)
        finally:
            process.kill()
    assert (process.returncode, complaints) == (0, ""), complaints
    return printed.strip()
