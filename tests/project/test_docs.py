"""Every code block of the manual runs, page by page, in an empty folder, and prints what the page shows."""

import math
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
SOURCES = [
    path
    for top in ("torchhgp", "tests", "scripts", "examples")
    for path in (ROOT / top, *(ROOT / top).rglob("*"))
    if "__pycache__" not in path.parts
]
NOT_RUN = ("text", "sh")  # output, and the commands that make an environment
NEEDED = {"spinnaker.md": "nest"}  # by page, a package that our requirements have only on Linux
FENCED = re.compile(r"^( *)```(.*)\n((?:.*\n)*?)\1```$", re.MULTILINE)
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"
# By page, how far a printed number may be from the one shown. Training rounds differently on each processor.
TOLERANCE = {"tutorial.md": 0.25}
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


def run_page(page, capsys):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    end_of_code = None
    for block in FENCED.finditer(text):
        language, code = block[2], textwrap.dedent(block[3])
        line = text.count("\n", 0, block.start(3))
        printed = capsys.readouterr().out  # This is the output of the block before.
        if language == "text" and end_of_code and not text[end_of_code : block.start()].strip():
            is_shown = shows(code, printed, TOLERANCE.get(page.name, 0))
            assert is_shown, f"{page.name}, line {line}: the code prints\n{printed}"
        end_of_code = None if language in NOT_RUN else block.end()
        if language == "python":
            exec(compile("\n" * line + code, str(page), "exec"), namespace)
        elif language == "console":
            for command in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.MULTILINE):
                assert status_of(command) == 0, f"{page.name}, line {line}: {command}"
        else:
            assert language in NOT_RUN, f"{page.name}, line {line}: a block in {language!r} is never run"


def shows(shown, printed, tolerance):
    """Whether `shown` is the `printed` text, but for spacing. In it, `...` stands for anything."""
    pieces = [re.escape(piece) for piece in re.split(NUMBER, " ".join(shown.split()))]
    pattern = re.sub(r"(\\ )?(\\\.){3}(\\ )?", ".*?", f"({NUMBER})".join(pieces))
    found = re.fullmatch(pattern, " ".join(printed.split()))
    return found is not None and all(
        math.isclose(float(one.replace(",", "")), float(other.replace(",", "")), rel_tol=tolerance)
        for one, other in zip(re.findall(NUMBER, shown), found.groups())
    )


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
def test_every_code_block_runs(page, folder, capsys, request):
    assert "```" not in prose(page)
    if page.name in NEEDED:
        request.getfixturevalue("one_thread")
        pytest.importorskip(NEEDED[page.name])
    run_page(page, capsys)


@each_page
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@each_page
def test_every_source_file_that_a_page_names_exists(page):
    """A page may give a path from any folder on, and `NAME` or `*` for a part of a file's name."""
    for name in re.findall(r"`(\w[\w/*]*(?:\.py|/))`", prose(page)):
        pattern = name.rstrip("/").replace("NAME", "*")
        assert any(path.match(pattern) for path in SOURCES), name


@pytest.mark.parametrize(
    "block",
    [
        "python\nassert False",
        "console\n$ torchhgp info absent.snn",
        "console\n$ exit 1",
        "py\npass",
        "python\nprint('8.3 us')\n```\n\n```text\n12.1 us",
        "python\nprint('Core 0')\n```\n\n```text\nPart 0",
        "python\nprint('a b')\n```\n\n```text\na",
    ],
)
def test_a_block_that_fails_or_cannot_be_run_fails_its_page(block, folder, capsys):
    (folder / "page.md").write_text(f"# Page\n\n```{block}\n```\n")
    with pytest.raises(AssertionError):
        run_page(folder / "page.md", capsys)
