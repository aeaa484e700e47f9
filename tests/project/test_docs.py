"""Every code block of the manual runs, page by page, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import torch

from torchhgp.cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_RUN = ("text", "sh")  # output, and the commands that make an environment
NEEDED = {"spinnaker.md": "nest"}  # by page, a package that our requirements have only on Linux
FENCED = re.compile(r"^( *)```(.*)\n((?:.*\n)*?)\1```$", re.MULTILINE)
NEEDS_SHELL = re.compile(r"[|&;<>$`*#]")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder, with this environment's commands on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")
    threads = torch.get_num_threads()
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield tmp_path
    torch.set_num_threads(threads)


def run_page(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in FENCED.finditer(text):
        language, code = block[2], textwrap.dedent(block[3])
        line = text.count("\n", 0, block.start(3))
        if language == "python":
            exec(compile("\n" * line + code, str(page), "exec"), namespace)
        elif language == "console":
            for command in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.MULTILINE):
                assert status_of(command) == 0, f"{page.name}, line {line}: {command}"
        else:
            assert language in NOT_RUN, f"{page.name}, line {line}: a block in {language!r} is never run"


def status_of(command):
    if not command.startswith("torchhgp ") or NEEDS_SHELL.search(command):
        return subprocess.call(command, shell=True)
    try:
        return main(shlex.split(command)[1:])  # in this process, which has torch loaded
    except SystemExit as stop:
        return stop.code


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_code_block_runs(page, folder):
    assert "```" not in prose(page)
    if page.name in NEEDED:
        pytest.importorskip(NEEDED[page.name])
    run_page(page)


@each_page
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize(
    "block",
    ["python\nassert False", "console\n$ torchhgp info absent.snn", "console\n$ exit 1", "py\npass"],
)
def test_a_block_that_fails_or_cannot_be_run_fails_its_page(block, folder):
    (folder / "page.md").write_text(f"# Page\n\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        run_page(folder / "page.md")
