"""Time, connectivity and parts of the presets, the baselines and Mt-KaHyPar."""

from pathlib import Path
from statistics import geometric_mean

from .. import methods, plotting
from ..bench import Bench
from ..records import Run
from ..tables import Grid, figures, grid, mean, methods_in, table

NETWORKS = ["quick"]
METHODS = list(methods.METHODS)
MEASURES = ("seconds", "connectivity", "parts")

measure = Bench.measure_all


def report(bench: Bench) -> list[str]:
    rows = grid(bench.runs())
    if not rows:
        return []
    paragraphs = [
        "Each figure is a mean over seeds. Our seconds include reading the file, and Mt-KaHyPar's do not. "
        "A star marks a result that breaks a limit; ratios and plots leave it out.",
        _networks(rows),
    ]
    for name in MEASURES:
        paragraphs += [f"## {name.capitalize()}", _measure_table(rows, name)]
    valid = grid([run for run in bench.runs() if run.valid])
    if ratios := _ratios(valid):
        header = ["preset", "against", "networks", "times as fast", "connectivity", "parts"]
        paragraphs += [
            "## Ratios",
            "Geometric means over the networks that both ran on.",
            table(header, ratios, 2),
        ]
    if valid:
        paragraphs += [_by_network(valid, bench.output), _tradeoff(valid, bench.output)]
    return paragraphs


def _networks(rows: Grid) -> str:
    lines = []
    for name, row in rows.items():
        runs = max(row.values(), key=len)
        counts = (runs[0].nodes, runs[0].pins, *runs[0].trial.limits, len(runs))
        lines.append([name, *("" if count is None else f"{count:,}" for count in counts)])
    return table(["network", "nodes", "pins", "max_size", "max_inbound", "seeds"], lines)


def _measure_table(rows: Grid, name: str) -> str:
    def cell(runs: list[Run]) -> str:
        value = figures(mean(runs, name)) if name == "seconds" else f"{mean(runs, name):,.0f}"
        return value + "*" * (not all(run.valid for run in runs))

    shown = methods_in(rows)
    lines = [
        [network, *(cell(row[each]) if each in row else "" for each in shown)]
        for network, row in rows.items()
    ]
    return table(["network", *shown], lines)


def _ratios(rows: Grid) -> list[list[str]]:
    lines = []
    for preset in methods.PRESETS:
        for rival in (method for method in methods.METHODS if method not in methods.PRESETS):
            # With one part the connectivity is 0, and has no ratio.
            both = [
                row
                for row in rows.values()
                if all(each in row and _cuts(row[each]) for each in (preset, rival))
            ]
            if both:
                time, *others = (
                    geometric_mean(mean(row[preset], name) / mean(row[rival], name) for row in both)
                    for name in MEASURES
                )
                lines.append([preset, rival, str(len(both)), *map(figures, (1 / time, *others))])
    return lines


def _cuts(runs: list[Run]) -> bool:
    return mean(runs, "connectivity") > 0


def _by_network(rows: Grid, folder: Path) -> str:
    figure, panels = plotting.panels(3, 3, 3.9, 0.8 + 0.5 * len(rows), sharey=True)
    shown = methods_in(rows)
    for panel, name in zip(panels, MEASURES):
        for place, row in enumerate(rows.values()):
            best = 1 if name == "seconds" else min(mean(runs, name) for runs in row.values()) or 1
            for method, runs in row.items():
                offset = 0.6 * (shown.index(method) + 0.5) / len(shown) - 0.3
                panel.plot(mean(runs, name) / best, place + offset, **plotting.STYLES[method])
        panel.set_xlabel(name if name == "seconds" else f"{name} ÷ the network's best")
        plotting.logarithmic(panel, "x")
    panels[0].set_yticks(range(len(rows)), rows)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    return plotting.save(figure, folder / "compare.png", shown)


def _tradeoff(rows: Grid, folder: Path) -> str:
    """A panel for each network, and a mark for each seed."""
    figure, panels = plotting.panels(len(rows), min(len(rows), 2 if len(rows) == 4 else 3), 3.9, 3)
    for panel, (network, row) in zip(panels, rows.items()):
        # One-pass can be forty times the best, which would squeeze all others onto one line.
        top = 2 * min(run.connectivity for runs in row.values() for run in runs) or 1
        for method, runs in row.items():
            heights = [min(run.connectivity, top) for run in runs]
            fill = "none" if min(heights) == top else "full"
            times = [run.seconds for run in runs]
            panel.plot(times, heights, linestyle="", alpha=0.85, fillstyle=fill, **plotting.STYLES[method])
            if fill == "none":
                label, place = f"{mean(runs, 'connectivity'):,.0f}", (mean(runs, "seconds"), top)
                below = -13 if method == "overlap" else 7
                panel.annotate(label, place, (0, below), textcoords="offset points", ha="center", fontsize=8)
        panel.set(title=network, xlabel="seconds", ylabel="connectivity")
        panel.margins(0.12)
        panel.yaxis.set_major_formatter("{x:,.0f}")
        plotting.logarithmic(panel, "x")
    figure.supxlabel("Lower and further left is better. A hollow mark lies above the panel.", fontsize=9)
    return plotting.save(figure, folder / "tradeoff.png", methods_in(rows))
