"""One thread against several: the serial fraction, and what it implies for 16 cores."""

from ..bench import Bench
from ..tables import figures, grid, mean, table

NETWORKS = ["cnn-110k", "cnn-pruned"]
METHODS = ["default"]
MANY_CORES = 16


def measure(bench: Bench) -> None:
    if bench.threads < 2:
        raise SystemExit("There is nothing to compare one thread with. Give --threads 2 or more.")
    for network in bench.networks:
        trials = [bench.trial(network, method, seed) for method in bench.methods for seed in bench.seeds]
        bench.measure(network, [each for trial in trials for each in (trial._replace(threads=1), trial)])


def serial_fraction(speedup: float, threads: int) -> float:
    """Amdahl's law, solved for the part of the work that no thread can share."""
    return min(max((threads / speedup - 1) / (threads - 1), 0.0), 1.0)


def report(bench: Bench) -> list[str]:
    recorded, lines = bench.records.runs, []
    paired = [
        run for run in bench.runs() if run.trial.threads > 1 and run.trial._replace(threads=1) in recorded
    ]
    for network, row in grid(paired).items():
        for method, runs in row.items():
            alone = mean([recorded[run.trial._replace(threads=1)] for run in runs], "seconds")
            together = mean(runs, "seconds")
            serial = serial_fraction(alone / together, bench.threads)
            implied = 1 / (serial + (1 - serial) / MANY_CORES)
            ratios = f"{alone / together:.2f}", f"{serial:.0%}", f"{implied:.1f}"
            lines.append([network, method, figures(alone), figures(together), *ratios])
    header = [
        "network",
        "method",
        "seconds, 1 thread",
        f"{bench.threads} threads",
        "speed-up",
        "serial fraction",
    ]
    note = "The last column is not measured: it follows from the serial fraction by Amdahl's law."
    return [table([*header, f"implied for {MANY_CORES} cores"], lines, 2), note] if lines else []
