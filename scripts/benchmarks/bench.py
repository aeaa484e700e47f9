"""Run trials that have not been run yet, score them independently, and keep the results."""

import multiprocessing
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from torchhgp import InfeasibleError

from . import methods, networks, peer, scorer
from .networks import Network
from .records import Records, Run, Trial


@dataclass
class Bench:
    """The command line's choices: see `scripts/benchmark.py --help`."""

    networks: list[Network]
    methods: list[str]
    seeds: list[int]
    device: str
    threads: int
    output: Path
    cache: Path
    again: bool
    peer_pins: float
    graphs: int
    cold: bool
    records: Records = field(init=False)

    def __post_init__(self) -> None:
        self.records = Records(self.output)

    def trial(self, network: Network, method: str, seed: int) -> Trial:
        device = self.device if method in methods.PRESETS else "cpu"
        seed = 0 if method in methods.UNSEEDED else seed
        return Trial(network.name, *network.limits, method, seed, device, self.threads, isolated=False)

    def runs(self, isolated: bool = False) -> list[Run]:
        """All runs so far on this device and with this many threads."""
        return [
            run
            for trial, run in self.records.runs.items()
            if (trial.threads, trial.isolated) == (self.threads, isolated)
            and (trial.device == self.device or trial.method not in methods.PRESETS)
        ]

    def measure_all(self) -> None:
        for network in self.networks:
            self.measure(
                network, (self.trial(network, each, seed) for each in self.methods for seed in self.seeds)
            )

    def measure(self, network: Network, trials: Iterable[Trial]) -> None:
        for trial in dict.fromkeys(trials):
            if self.again or trial not in self.records.runs:
                outcome = self._attempt(networks.built(network), trial)
            else:
                outcome = "kept from before (--again repeats it)"
            print(f"{trial.network}, {trial.method}, seed {trial.seed}: {outcome}", flush=True)

    def _attempt(self, network: Network, trial: Trial) -> str:
        if trial.method == peer.NAME and not peer.installed():
            return "skipped: pip install mtkahypar"
        if trial.method == peer.NAME and scorer.read(network.path).num_pins > self.peer_pins:
            return f"skipped: over {self.peer_pins:,.0f} pins (--peer-pins)"
        try:
            run = scored(network, trial, self._timed(network, trial))
        except InfeasibleError as error:
            return f"infeasible: {error}"
        self.records.runs[trial] = run
        self.records.save()
        verdict = "" if run.valid else ", BREAKS A LIMIT"
        return f"connectivity {run.connectivity:,.0f} in {run.parts:,} parts, {run.seconds:.3g} s{verdict}"

    def _timed(self, network: Network, trial: Trial) -> methods.Timing:
        if trial.method == peer.NAME:
            graph, parts = scorer.read(network.path), self._peer_parts(trial)
            return methods.Timing(*peer.partition(graph, trial.limits, trial.seed, trial.threads, parts), {})
        if not trial.isolated:
            return methods.timed(network.path, trial, self.cache)
        methods.warm_up(trial.method, trial.device, self.cache)  # or the compiler's memory would count
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            return process.submit(methods.timed, network.path, trial, self.cache).result()

    def _peer_parts(self, trial: Trial) -> int | None:
        """A part count that has kept these limits before."""
        before = [
            run.parts
            for other, run in self.records.runs.items()
            if run.valid
            and (other.network, other.limits, other.method) == (trial.network, trial.limits, peer.NAME)
        ]
        return min(before, default=peer.KNOWN_PARTS.get((trial.network, trial.limits)))


def scored(network: Network, trial: Trial, timing: methods.Timing) -> Run:
    graph = scorer.read(network.path)
    score = scorer.score(graph, timing.assignment)
    return Run(
        trial,
        len(graph.node_sizes),
        graph.num_pins,
        score.connectivity,
        score.parts,
        score.keeps(trial.limits),
        timing.seconds,
        timing.phases,
        methods.floor(network.path),
        timing.resting_gib,
        timing.peak_gib,
    )
