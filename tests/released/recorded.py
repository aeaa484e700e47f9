"""What `record.py` wrote with each release."""

import json
import pickle
from pathlib import Path

import pytest

from tests.released.observations import FIRST, SECOND

FOLDERS = {release: Path(__file__).with_name(release) for release in (FIRST, SECOND)}
RECORDED = {
    release: json.loads((folder / "recorded.json").read_text("utf-8")) for release, folder in FOLDERS.items()
}


def each_of(section):
    """Run a test for each `release`, and for each `name` that it recorded in this section."""
    pairs = [(release, name) for release in RECORDED for name in RECORDED[release].get(section, [])]
    assert pairs
    return pytest.mark.parametrize(("release", "name"), pairs)


def unpickled(release, name):
    return pickle.loads((FOLDERS[release] / f"{name}.pickle").read_bytes())
