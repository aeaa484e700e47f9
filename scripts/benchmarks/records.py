"""Every measurement so far, in one JSON file that is rewritten whole after each new one."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from .networks import Limits


class Trial(NamedTuple):
    """What to run. Each is run once, whichever modes ask for it."""

    network: str
    max_size: int
    max_inbound: int | None
    method: str
    seed: int
    device: str
    threads: int
    isolated: bool  # in a process of its own, so that its memory can be measured

    @property
    def limits(self) -> Limits:
        return Limits(self.max_size, self.max_inbound)


class Run(NamedTuple):
    trial: Trial
    nodes: int
    pins: int
    connectivity: float
    parts: int
    valid: bool
    seconds: float
    phases: dict[str, float]
    floor: float  # the seconds of one pass over the file's bytes
    resting_gib: float | None  # the peak before the run: Python, torch and the kernels
    peak_gib: float | None


class Records:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "runs.json"
        try:
            stored = json.loads(self.path.read_text(encoding="utf-8")) if self.path.exists() else {"runs": []}
            runs = [Run(**{**run, "trial": Trial(**run["trial"])}) for run in stored.pop("runs")]
        except (ValueError, TypeError, KeyError):
            raise SystemExit(f"{self.path} holds no benchmark runs. Choose another --output.") from None
        self.runs = {run.trial: run for run in runs}
        self.others: dict[str, Any] = stored  # what the modes that partition no network measure

    def save(self) -> None:
        runs = [{**run._asdict(), "trial": run.trial._asdict()} for run in self.runs.values()]
        unfinished = self.path.with_suffix(".partial")
        unfinished.write_text(json.dumps({**self.others, "runs": runs}, indent=1), encoding="utf-8")
        unfinished.replace(self.path)
