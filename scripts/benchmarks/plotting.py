"""What the benchmark's plots have in common."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .methods import METHODS

# Okabe and Ito's colours, which stay distinct to the colour-blind. The presets are the round ones.
_COLOURS = ("#56B4E9", "#009E73", "#0072B2", "#CC79A7", "#999999", "#E69F00", "#000000", "#D55E00")
STYLES = {
    method: {"color": colour, "marker": marker}
    for method, colour, marker in zip(METHODS, _COLOURS, "oooov^sD", strict=True)
}


def panels(count: int, columns: int, width: float, height: float, **options: Any) -> tuple[Any, list[Any]]:
    """A figure and its `count` panels, each of this many inches."""
    if importlib.util.find_spec("matplotlib") is None:
        raise SystemExit("The plots need matplotlib: pip install matplotlib. The runs are saved.")
    from matplotlib.figure import Figure

    rows = -(-count // columns)
    figure = Figure((max(width * columns, 7), height * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
        panel.grid(color="#e6e6e6")
    return figure, axes[:count]


def logarithmic(panel: Any, names: str) -> None:
    """Give the axes "x", "y" or "xy" a log scale with plain numbers. Call it after plotting."""
    from matplotlib.ticker import LogLocator, NullFormatter

    for name in names:
        panel.set(**{f"{name}scale": "log"})
        axis = getattr(panel, f"{name}axis")
        low, high = axis.get_view_interval()
        if high > 3 * low:
            axis.set_major_locator(LogLocator(subs=(1,) if high > 150 * low else (1, 2, 5)))
        else:
            panel.set(**{f"{name}scale": "linear"})  # no round number may fall in so short a range
        axis.set_major_formatter(lambda value, _: f"{value:,.8g}")
        axis.set_minor_formatter(NullFormatter())


def save(figure: Any, path: Path, methods: Sequence[str] = ()) -> str:
    """Write the figure, with a legend of `methods`. Returns the Markdown that shows it."""
    from matplotlib.lines import Line2D

    if methods:
        handles = [Line2D([], [], linestyle="", label=method, **STYLES[method]) for method in methods]
        columns = len(methods) if figure.get_figwidth() > 10 else 4
        figure.legend(handles=handles, loc="outside upper center", ncols=columns, frameon=False)
    figure.savefig(path, dpi=110)
    return f"![{path.stem}]({path.name})"
