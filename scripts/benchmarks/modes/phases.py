"""Time by phase, and the distance from the floor: one pass over the file's bytes."""

from statistics import fmean

from ..bench import Bench
from ..methods import PRESETS
from ..records import Run
from ..tables import figures, grid, mean, table

NETWORKS = ["quick"]
METHODS = ["default"]

measure = Bench.measure_all


def report(bench: Bench) -> list[str]:
    rows, paragraphs = grid(bench.runs()), []
    for preset in PRESETS:
        runs = {network: row[preset] for network, row in rows.items() if preset in row}
        if runs:
            names = list(dict.fromkeys(name for each in runs.values() for run in each for name in run.phases))
            lines = [[network, *_cells(each, names)] for network, each in runs.items()]
            header = ["network", *names, "total", "floor", "total ÷ floor"]
            paragraphs += [f"## Seconds of `{preset}`", table(header, lines)]
    return paragraphs


def _cells(runs: list[Run], names: list[str]) -> list[str]:
    phases = [fmean(run.phases.get(name, 0.0) for run in runs) for name in names]
    total, floor = mean(runs, "seconds"), mean(runs, "floor")
    cells = [f"{seconds:.3f}" if seconds else "" for seconds in (*phases, total)]
    return [*cells, figures(floor, 2), f"{total / floor:,.0f}"]
