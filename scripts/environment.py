"""Make the project's virtual environment, `.venv`, with nothing but the standard library."""

from __future__ import annotations  # so that an old Python gets as far as being told that it is too old

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
LOWEST_FOLDER = ROOT / ".venv-lowest"
NENGO_FOLDER = ROOT / ".venv-nengo"  # nengo-loihi needs NumPy 1, so it cannot share an environment with us
LISTS = ROOT / "scripts" / "requirements"
OLDEST_PYTHON = (3, 11)
UNFINISHED = "unfinished"


class Step(NamedTuple):
    """One call of pip, which is repeated only when its arguments or its files change."""

    name: str
    files: tuple[Path, ...]
    arguments: tuple[str, ...]

    def digest(self) -> str:
        contents = [file.read_bytes() for file in self.files]
        return hashlib.sha256(repr((self.arguments, contents)).encode()).hexdigest()


def listed(name: str, *arguments: str) -> Step:
    file = LISTS / f"{name}.txt"
    return Step(name, (file,), (*arguments, "--requirement", str(file)))


# Torch comes first and is then held in place: any other request for it would take the newest build.
_HOLD = ("--constraint", str(LISTS / "torch.txt"), "--constraint", str(LISTS / "core.txt"))
TO_RUN = (
    listed("torch"),
    Step("project", (ROOT / "pyproject.toml", LISTS / "core.txt"), (*_HOLD, "--editable", str(ROOT))),
)
TO_TEST = (*TO_RUN, listed("tests", *_HOLD), listed("frameworks", "--no-deps"))


def lowest_releases() -> Step:
    """Pytest, and the lowest release that pyproject.toml allows of each package that the exports need."""
    require_python()
    import tomllib  # An older Python lacks it.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["plot"], *extras["sanafe"]]
    pins = [requirement.replace(">=", "==") for requirement in declared]
    tests = LISTS / "tests.txt"
    pytest = next(line for line in tests.read_text("utf-8").splitlines() if line.startswith("pytest=="))
    # Compiling all of torch's modules would take longer than the tests do.
    return Step("lowest", (), ("--no-compile", *pins, pytest))


def python_in(folder: Path) -> Path:
    return folder / "Scripts" / "python.exe" if os.name == "nt" else folder / "bin" / "python"


def require_python() -> None:
    if sys.version_info < OLDEST_PYTHON:
        wanted = ".".join(map(str, OLDEST_PYTHON))
        sys.exit(f"torchhgp needs Python {wanted} or newer, and this is {sys.version.split()[0]}.")


def prepare(steps: Sequence[Step], folder: Path = FOLDER) -> None:
    """Create the environment if there is none, and take the steps that it lacks."""
    require_python()
    _create(folder)
    for step in steps:
        _install(step, folder)


def _create(folder: Path) -> None:
    unfinished = folder / UNFINISHED
    if python_in(folder).exists() and not unfinished.exists():
        return
    if unfinished.exists() or (folder / "pyvenv.cfg").exists():  # half made, or its Python is gone
        shutil.rmtree(folder)
    print(f"Creating {folder}", flush=True)
    folder.mkdir(exist_ok=True)
    unfinished.touch()
    if subprocess.call([sys.executable, "-m", "venv", str(folder)]):
        sys.exit(f"Could not create {folder}. On Debian and Ubuntu, install python3-venv first.")
    unfinished.unlink()


def _install(step: Step, folder: Path) -> None:
    stamp = folder / f"installed-{step.name}"
    state = stamp.read_text() if stamp.exists() else None
    if state == step.digest():
        return
    print(f"Installing {step.name} into {folder}", flush=True)
    # Pip would take a package that it was stopped halfway through for an installed one.
    afresh = ["--ignore-installed"] if state == UNFINISHED else []
    stamp.write_text(UNFINISHED)
    if run(
        "pip", "install", "--quiet", "--disable-pip-version-check", *afresh, *step.arguments, folder=folder
    ):
        sys.exit(f"Could not install {step.name}: see pip's message above, then run this command again.")
    stamp.write_text(step.digest())


def run(module: str, *arguments: str, folder: Path = FOLDER, where: Path = ROOT) -> int:
    """The exit status of `python -m module`, run as if the environment were activated."""
    python = python_in(folder)
    path = os.pathsep.join([str(python.parent), os.environ.get("PATH", os.defpath)])
    variables = {**os.environ, "PATH": path, "VIRTUAL_ENV": str(folder)}
    return subprocess.call([str(python), "-m", module, *arguments], cwd=where, env=variables)


def exit_with(main: Callable[[], int]) -> None:
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("Interrupted. The same command will carry on.", file=sys.stderr)
        sys.exit(130)
