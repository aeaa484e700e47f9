"""The partitioners that are compared, and the timing of torchhgp's own from file to result."""

import functools
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numba.core import event

from . import networks, peer
from .records import Trial

if TYPE_CHECKING:
    from torchhgp import Hypergraph, Partition

PRESETS = ("paper", "fast", "default", "quality")
BASELINES = ("one-pass", "overlap", "multilevel")
METHODS = (*PRESETS, *BASELINES, peer.NAME)
UNSEEDED = ("one-pass", "overlap")

NOISY_SECONDS = 1.0  # a shorter run is made twice, and the better time counts
MOST_COMPILING = 0.02  # so is one that spent more of its time compiling or loading kernels


class Timing(NamedTuple):
    assignment: np.ndarray
    seconds: float
    phases: dict[str, float]
    resting_gib: float | None = None
    peak_gib: float | None = None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def partition(graph: "Hypergraph", trial: Trial) -> "Partition":
    import torchhgp

    limits, baselines = torchhgp.Constraints(*trial.limits), torchhgp.baselines
    if trial.method in PRESETS:
        return torchhgp.partition(
            graph, limits, preset=trial.method, seed=trial.seed, device=trial.device, progress=False
        )
    if trial.method == "multilevel":
        return baselines.sequential_multilevel(graph, limits, seed=trial.seed)
    return (baselines.overlap if trial.method == "overlap" else baselines.one_pass)(graph, limits)


def timed(path: Path, trial: Trial, cache: Path) -> Timing:
    """Read the file and partition it, with warm kernels."""
    import torch

    torch.set_num_threads(trial.threads)
    warm_up(trial.method, trial.device, cache)
    resting = _peak_gib()
    compiling: list[float] = []
    with event.install_timer("numba:compiler_lock", compiling.append):
        best = _once(path, trial)
    peak = _peak_gib()
    # Triton gives no such sign of compiling, and it specialises on what it is given.
    if (
        best.seconds < NOISY_SECONDS
        or sum(compiling) > MOST_COMPILING * best.seconds
        or trial.device != "cpu"
    ):
        best = min(best, _once(path, trial), key=lambda timing: timing.seconds)
    return best._replace(resting_gib=resting, peak_gib=peak) if trial.isolated else best


@functools.cache
def warm_up(method: str, device: str, cache: Path) -> None:
    for network in networks.find(list(networks.TINY), cache):
        _once(networks.built(network).path, Trial(network.name, *network.limits, method, 0, device, 0, False))


def _once(path: Path, trial: Trial) -> Timing:
    import torchhgp

    start = time.perf_counter()
    graph = torchhgp.load(path)
    reading = time.perf_counter() - start
    result = partition(graph, trial)
    assignment = result.assignment.cpu().numpy()
    return Timing(assignment, time.perf_counter() - start, {"reading": reading, **result.seconds})


def _peak_gib() -> float | None:
    """On Linux only. Unlike `getrusage`, this figure is not inherited from the parent process."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 2**20 if found else None


def seconds_of(action: Callable[[], object], repeats: int) -> float:
    """The least time that an action takes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


@functools.cache
def floor(path: Path) -> float:
    """The seconds that one thread takes to read a file from the system's cache and add up its bytes."""
    words = np.zeros(1 << 15, np.uint64)  # stays in the processor's cache

    def add_up() -> None:
        with path.open("rb", buffering=0) as file:
            while file.readinto(words.data):
                words.sum()

    return seconds_of(add_up, 3)
