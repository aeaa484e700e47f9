"""The package as pip installs it, used away from the checkout. Nothing is downloaded."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from torchhgp import Hypergraph

ROOT = Path(__file__).resolve().parents[2]
OFFLINE = ("--quiet", "--disable-pip-version-check", "--no-index", "--no-deps", "--no-build-isolation")


def pip(command, *words):
    subprocess.run([sys.executable, "-m", "pip", command, *OFFLINE, *words], check=True)


def files_in(package):
    return {path.relative_to(package) for path in package.rglob("*") if path.is_file()}


def installed(requirement, site, source):
    pip("install", "--no-compile", "--target", site, requirement)
    assert files_in(site / "torchhgp") == files_in(source / "torchhgp")
    return site


def output_of(site, *words, **variables):
    """Run beside the installation, which comes before the checkout on the path."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site), **variables}
    ended = subprocess.run(words, cwd=site.parent, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of the project, so that building leaves nothing in the checkout."""
    copy = tmp_path / "source"
    for name in ("torchhgp", "scripts"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def test_a_wheel_works_where_nothing_can_be_written(source, tmp_path):
    pip("wheel", "--wheel-dir", tmp_path, source)
    site = installed(*tmp_path.glob("*.whl"), tmp_path / "site", source)
    # A file in the place of each cache folder stops even root, whom permissions do not.
    for module in site.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    nowhere = str(site / "torchhgp" / "__pycache__")

    Hypergraph.from_edges([(0, [1, 2]), (2, 1)], weights=[3, 5]).save(tmp_path / "net.snn")
    (tmp_path / "parts").write_text("0\n1\n1\n")
    command = site / "bin" / "torchhgp", "evaluate", "net.snn", "parts", "--json"
    printed = output_of(site, *command, HOME=nowhere, XDG_CACHE_HOME=nowhere)
    assert json.loads(printed)["connectivity"] == 3
    assert not list(tmp_path.rglob("*.kernel"))


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_a_git_url_installs_the_whole_interface(source, tmp_path):
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for words in (["init", "--quiet"], ["add", "."], [*author, "commit", "--quiet", "--message", "Copy"]):
        subprocess.run(["git", *words], cwd=source, env=environment, check=True)
    site = installed(f"git+{source.as_uri()}", tmp_path / "site", source)
    script = (
        "from torchhgp import *; from torchhgp.result import *; import torchhgp; print(torchhgp.__file__)"
    )
    assert Path(output_of(site, sys.executable, "-c", script).strip()).parent == site / "torchhgp"
    assert "loihi1" in output_of(site, site / "bin" / "torchhgp", "chips")
