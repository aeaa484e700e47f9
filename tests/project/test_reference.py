"""The reference page is that of today's docstrings, and they cover the public interface."""

import re
import runpy
from pathlib import Path

import pytest

import torchhgp

SCRIPT = runpy.run_path(str(Path(__file__).resolve().parents[2] / "scripts" / "reference.py"))
ITEMS = [item for section in SCRIPT["SECTIONS"].values() for item in section]
ENTRIES = [entry for item in ITEMS for entry in SCRIPT["entries"](item)]


def test_the_page_is_up_to_date():
    assert SCRIPT["PAGE"].read_text("utf-8") == SCRIPT["page"](), "Run python scripts/reference.py."


def test_the_page_has_every_exported_name():
    assert sorted(item for item in ITEMS if isinstance(item, str)) == sorted(torchhgp.__all__)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_a_docstring_names_every_argument(entry):
    assert entry.docstring
    arguments = entry.signature.parameters if entry.signature else ()
    assert [name for name in arguments if not re.search(rf"\b{name}\b", entry.docstring)] == []
