"""Progress bars."""

import io
import sys

import pytest

from torchhgp.runtime import progress


@pytest.mark.parametrize("shown", [True, False])
def test_compiling_has_a_bar_only_within_another(monkeypatch, shown):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress.bar("reading", 1, shown):
        progress.show_inner_bar("compiling", 3, 38, "kernel")
    progress.show_inner_bar("too late", 4, 38, "kernel")
    assert ("3/38 kernels" in sys.stderr.getvalue()) == shown
    assert "too late" not in sys.stderr.getvalue()
