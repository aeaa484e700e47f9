"""A result as one matplotlib figure."""

from typing import Any

import numpy as np

from torchhgp.reports import colours, views
from torchhgp.reports.extras import require_extra
from torchhgp.reports.outcome import Outcome, Usage
from torchhgp.reports.summary import headline
from torchhgp.reports.words import printable

MOST_BLOCKS = 200  # about two pixels each at the default resolution
MOST_LAYER_LABELS = 30
LONGEST_LABEL = 24  # characters


def plot(outcome: Outcome) -> Any:
    """How full the parts are, above the traffic between them and the layers that they hold."""
    pyplot = require_extra("matplotlib.pyplot", "plot", "plot()")
    figure = pyplot.figure(figsize=(11, 7), layout="constrained")
    figure.suptitle(headline(outcome), fontweight="bold")
    if not outcome.num_parts:
        return figure
    rows = figure.add_gridspec(2, 1, height_ratios=(1, 2)) if outcome.usages else figure.add_gridspec()
    if outcome.usages:
        for cell, usage in zip(rows[0].subgridspec(1, len(outcome.usages)), outcome.usages, strict=True):
            _draw_fill(figure.add_subplot(cell), usage)
    below = rows[-1].subgridspec(1, 2 if outcome.placed_layers else 1)
    _draw_traffic(figure.add_subplot(below[0]), outcome)
    if outcome.placed_layers:
        _draw_layers(figure.add_subplot(below[1]), outcome)
    return figure


def _draw_fill(axes: Any, usage: Usage) -> None:
    counts = views.bars(usage)
    named = len(usage.counts) <= views.MOST_NAMED_PARTS
    step = len(usage.counts) / len(counts)
    shades = np.where(counts > usage.capacity, colours.OVER, colours.WITHIN)
    axes.bar(np.arange(len(counts)) * step, counts, 0.8 if named else step, color=shades)
    axes.axhline(usage.capacity, color="black", linestyle="--", linewidth=1)
    axes.set_title(usage.name, fontsize="medium")
    axes.set_xlabel("part" if named else "parts, fullest first")
    axes.locator_params(integer=True, nbins=5, min_n_ticks=1)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_traffic(axes: Any, outcome: Outcome) -> None:
    from matplotlib.colors import ListedColormap, LogNorm

    matrix = views.traffic_blocks(outcome, MOST_BLOCKS)
    lowest, highest = colours.log_range(matrix) if matrix.any() else (1, 1)
    palette = ListedColormap(colours.ramp() / 255).with_extremes(
        bad=colours.css(np.array(colours.EMPTY, np.uint8))
    )
    end = outcome.num_parts - 0.5
    norm = LogNorm(min(lowest, highest / 10), highest)
    image = axes.imshow(matrix, palette, norm, interpolation="nearest", extent=(-0.5, end, end, -0.5))
    axes.figure.colorbar(image, axes.inset_axes((1.04, 0, 0.04, 1)), label="packets")
    axes.set(title="traffic", xlabel=f"to {_part_axis(outcome)}", ylabel="from part")
    axes.locator_params(integer=True, min_n_ticks=1)


def _draw_layers(axes: Any, outcome: Outcome) -> None:
    names = [printable(name) for name in outcome.placed_layers]
    shades = colours.share_shades(views.layer_blocks(outcome, MOST_BLOCKS))
    extent = (-0.5, outcome.num_parts - 0.5, len(names) - 0.5, -0.5)
    axes.imshow(shades, aspect="auto", interpolation="nearest", extent=extent)
    rows = range(0, len(names), -(-len(names) // MOST_LAYER_LABELS))
    labels = [
        names[row] if len(names[row]) <= LONGEST_LABEL else f"…{names[row][-LONGEST_LABEL:]}" for row in rows
    ]
    axes.set_yticks(rows, labels, parse_math=False, usetex=False)  # a $ in a name is no formula
    axes.set(title="layers, by their share of each part", xlabel=_part_axis(outcome))
    axes.locator_params("x", integer=True, min_n_ticks=1)


def _part_axis(outcome: Outcome) -> str:
    return "part" if outcome.num_parts <= views.MOST_NAMED_PARTS else f"parts, {views.order_text(outcome)}"
