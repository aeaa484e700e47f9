"""How long the command takes from start to finish, against importing torch and Numba."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from .. import networks
from ..bench import Bench
from ..methods import PRESETS, seconds_of
from ..tables import figures, table

NETWORKS = ["lenet"]
METHODS = ["default"]
IMPORTS = "import torch, numba"
REPEATS = 3  # the least time counts, so the first may fill the caches


def measure(bench: Bench) -> None:
    _record(bench, f'`python -c "{IMPORTS}"`', ["-c", IMPORTS])
    _record(bench, "`torchhgp --help`", ["-m", "torchhgp", "--help"])
    for network in map(networks.built, bench.networks):
        flags = {**network.limits._asdict(), "device": bench.device, "threads": bench.threads}
        words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items() if value]
        for preset in (method for method in bench.methods if method in PRESETS):
            label = f"`torchhgp partition {network.path.name} --preset {preset}`"
            arguments = ["-m", "torchhgp", "partition", str(network.path), f"--preset={preset}", *words]
            _record(bench, label, arguments)
            if bench.cold:
                with tempfile.TemporaryDirectory() as empty:
                    _record(bench, f"{label}, compiling", arguments, repeats=1, NUMBA_CACHE_DIR=empty)


def _record(bench: Bench, label: str, arguments: list[str], repeats: int = REPEATS, **variables: str) -> None:
    times = bench.records.others.setdefault("startup", {})
    if bench.again or label not in times:
        options = {"check": True, "stdout": subprocess.DEVNULL, "env": {**os.environ, **variables}}
        times[label] = seconds_of(partial(subprocess.run, [sys.executable, *arguments], **options), repeats)
        bench.records.save()
    print(f"{label}: {times[label]:.3g} s", flush=True)


def report(bench: Bench) -> list[str]:
    times = bench.records.others.get("startup", {})
    imports = next(iter(times.values()), None)
    lines = [[label, figures(seconds), f"{seconds / imports:.2f}"] for label, seconds in times.items()]
    return [table(["command", "seconds", "÷ the imports"], lines)] if lines else []
