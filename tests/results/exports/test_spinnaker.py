"""One small run on sPyNNaker's virtual board. It maps and routes, and simulates no spikes."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(importlib.util.find_spec("spynnaker") is None, reason="sPyNNaker is not installed")
def test_each_part_is_one_core_and_its_tables_deliver_the_packets_that_we_count(tmp_path):
    script = Path(__file__).with_name("virtual_board.py")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    figures = json.loads((tmp_path / "figures.json").read_text())
    assert figures["cores"] == figures["parts"] and figures["chips"] > 1
    assert figures["missed"] == 0
    assert figures["delivered"] == pytest.approx(figures["predicted"])
    assert figures["delivered"] > 1.1 * figures["needed"]
