"""Time and peak memory over a tenfold range of pins, and over the number of parts."""

from typing import Any

import numpy as np

from .. import networks, plotting
from ..bench import Bench
from ..records import Run, Trial
from ..tables import figures, table

BY_PARTS = "cnn-side24"
SIZE_LIMITS = (4096, 1024, 256, 64)  # with no inbound limit, so that they alone set the number of parts

NETWORKS = [name for family in networks.FAMILIES.values() for name in family]
METHODS = ["default"]

Curves = dict[str, list[Run]]


def measure(bench: Bench) -> None:
    for network in bench.networks:
        more = [networks.Limits(size) for size in SIZE_LIMITS if network.name == BY_PARTS]
        for each in (network._replace(limits=limits) for limits in (network.limits, *more)):
            trials = [bench.trial(each, method, seed) for method in bench.methods for seed in bench.seeds]
            bench.measure(each, [trial._replace(isolated=True) for trial in trials])


def report(bench: Bench) -> list[str]:
    by_pins: Curves = {}
    by_parts: Curves = {}
    families = {name: family for family, members in networks.FAMILIES.items() for name in members}
    for run in sorted(_median_runs(bench.runs(isolated=True)), key=lambda run: (run.pins, run.parts)):
        name, method = run.trial.network, run.trial.method
        if name == BY_PARTS and run.trial.max_inbound is None:
            by_parts.setdefault(f"{name}, {method}", []).append(run)
        else:
            by_pins.setdefault(f"{families.get(name, 'other')}, {method}", []).append(run)
    sections = {field: curves for field, curves in (("pins", by_pins), ("parts", by_parts)) if curves}
    if not sections:
        return []
    paragraphs = [
        "Each run has a process of its own, and of several seeds the one of median time is shown. "
        "Added memory is its peak less the peak after a warm-up. "
        "An exponent is the slope on logarithmic axes: 1 is linear growth."
    ]
    figure, panels = plotting.panels(2 * len(sections), 2, 4.8, 3.3)
    for place, (field, curves) in enumerate(sections.items()):
        paragraphs += [f"## By {field}", _runs_table(curves), _exponents(curves, field)]
        _plot(panels[2 * place], curves, field, "seconds")
        _plot(panels[2 * place + 1], curves, field, "added GiB")
    return [*paragraphs, plotting.save(figure, bench.output / "scaling.png")]


def _median_runs(runs: list[Run]) -> list[Run]:
    seeded: dict[Trial, list[Run]] = {}
    for run in sorted(runs, key=lambda run: run.seconds):
        seeded.setdefault(run.trial._replace(seed=0), []).append(run)
    return [each[len(each) // 2] for each in seeded.values()]


def _value(run: Run, measure: str) -> float:
    """Not a number where the system does not tell memory, or the run added none."""
    if measure == "seconds":
        return run.seconds
    return (run.peak_gib or 0) - (run.resting_gib or 0) or np.nan


def _points(runs: list[Run], field: str, measure: str) -> np.ndarray:
    points = np.array([(getattr(run, field), _value(run, measure)) for run in runs])
    return points[np.isfinite(points[:, 1])].T


def _runs_table(curves: Curves) -> str:
    lines = []
    for run in (run for runs in curves.values() for run in runs):
        memory = [f"{gib:.2f}" if gib > 0 else "" for gib in (run.peak_gib or 0, _value(run, "added GiB"))]
        counts = f"{run.pins:,}", f"{run.parts:,}" + " (invalid)" * (not run.valid)
        lines.append([run.trial.network, run.trial.method, *counts, figures(run.seconds), *memory])
    return table(["network", "method", "pins", "parts", "seconds", "peak GiB", "added GiB"], lines, 2)


def _exponents(curves: Curves, field: str) -> str:
    def exponent(runs: list[Run], measure: str) -> str:
        across, up = np.log(_points(runs, field, measure))
        return f"{np.polyfit(across, up, 1)[0]:.2f}" if len(set(across)) > 1 else ""

    lines = []
    for name, runs in curves.items():
        spread = getattr(runs[-1], field) / getattr(runs[0], field)
        lines.append([name, f"{spread:.1f}×", exponent(runs, "seconds"), exponent(runs, "added GiB")])
    return table(["curve", f"range of {field}", "exponent of time", "exponent of added memory"], lines)


def _plot(panel: Any, curves: Curves, field: str, measure: str) -> None:
    unit, label = (1e6, "millions of pins") if field == "pins" else (1, field)
    for name, runs in curves.items():
        across, up = _points(runs, field, measure)
        (line,) = panel.plot(across / unit, up, marker="o", label=name)
        if len(up):
            panel.plot(across / unit, up[0] * across / across[0], ":", color=line.get_color())
    panel.plot([], [], ":", color="grey", label="linear growth")
    panel.set(xlabel=label, ylabel=measure)
    panel.legend(frameon=False, fontsize=9)
    if any(len(line.get_xdata()) for line in panel.lines):
        plotting.logarithmic(panel, "xy")
