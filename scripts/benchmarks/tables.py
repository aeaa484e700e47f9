"""Markdown tables that read well as plain text too, and the grouping of runs that fills them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

from .methods import METHODS
from .records import Run

Grid = dict[str, dict[str, list[Run]]]  # network → method → a run for each seed


def table(header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> str:
    """The first `names` columns align left, and the rest right."""
    lines = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * (width - 1) + "-:"[column >= names] for column, width in enumerate(widths)])

    def pad(column: int, cell: str) -> str:
        return cell.ljust(widths[column]) if column < names else cell.rjust(widths[column])

    return "\n".join(f"| {' | '.join(pad(*each) for each in enumerate(line))} |" for line in lines)


def figures(value: float, count: int = 3) -> str:
    """At least `count` significant figures, and never an exponent."""
    decimals = max(0, count - 1 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def grid(runs: Sequence[Run]) -> Grid:
    """Networks in order of pins. One that was run under several limits has a row for each."""
    limits = defaultdict(set)
    for run in runs:
        limits[run.trial.network].add(run.trial.limits)
    rows: Grid = {}
    for run in sorted(runs, key=lambda run: (run.pins, run.trial.network, METHODS.index(run.trial.method))):
        name = run.trial.network
        if len(limits[name]) > 1:
            name += f" ({' / '.join(str(limit) for limit in run.trial.limits if limit)})"
        rows.setdefault(name, {}).setdefault(run.trial.method, []).append(run)
    return rows


def methods_in(rows: Grid) -> list[str]:
    return [method for method in METHODS if any(method in row for row in rows.values())]


def mean(runs: Sequence[Run], field: str) -> float:
    return fmean(getattr(run, field) for run in runs)
