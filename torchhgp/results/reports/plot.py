"""A result as one matplotlib figure."""

from typing import Any

import numpy as np

from torchhgp.results.outcome import Outcome, Usage
from torchhgp.results.reports import colours, views
from torchhgp.results.reports.extras import require_extra
from torchhgp.results.reports.mesh_picture import mesh_picture
from torchhgp.results.reports.notes import placement_note, time_notes
from torchhgp.results.reports.summary import headline
from torchhgp.results.reports.words import printable

MOST_BLOCKS = 200  # about two pixels each at the default resolution
MOST_LAYER_LABELS = 30
LONGEST_LABEL = 24  # characters
_AS_TEXT = {"parse_math": False, "usetex": False}  # a $ in a name is no formula


def plot(outcome: Outcome) -> Any:
    """How full the parts are, above the traffic between them and the layers that they hold, and any mesh."""
    pyplot = require_extra("matplotlib.pyplot", "plot", "plot()")
    heights = [2] * bool(outcome.usages) + [4] + [5] * bool(outcome.placed)
    figure = pyplot.figure(figsize=(11, 12 if outcome.placed else 7), layout="constrained")
    figure.suptitle(
        "\n".join([headline(outcome), *time_notes(outcome, "µ")[:1]]), fontweight="bold", **_AS_TEXT
    )
    if not outcome.num_parts:
        return figure
    rows = iter(figure.add_gridspec(len(heights), 1, height_ratios=heights))
    if outcome.usages:
        for cell, usage in zip(next(rows).subgridspec(1, len(outcome.usages)), outcome.usages, strict=True):
            _draw_fill(figure.add_subplot(cell), usage, outcome)
    below = next(rows).subgridspec(1, 2 if outcome.placed_layers else 1)
    _draw_traffic(figure.add_subplot(below[0]), outcome)
    if outcome.placed_layers:
        _draw_layers(figure.add_subplot(below[1]), outcome)
    if outcome.placed:
        _draw_mesh(figure.add_subplot(next(rows)), outcome)
    return figure


def _draw_fill(axes: Any, usage: Usage, outcome: Outcome) -> None:
    counts = views.bars(usage, outcome.cores)
    named = len(usage.counts) <= views.MOST_NAMED_PARTS
    step = len(usage.counts) / len(counts)
    shades = np.where(views.over(usage, counts), colours.OVER, colours.WITHIN)
    axes.bar(np.arange(len(counts)) * step, counts, 0.8 if named else step, color=shades)
    axes.axhline(usage.capacity, color="black", linestyle="--", linewidth=1)
    axes.set_title(usage.name, fontsize="medium")
    axes.set_xlabel(_noun(outcome) if named else f"{_noun(outcome)}s, fullest first")
    axes.locator_params("x", integer=True, nbins=5, min_n_ticks=1)
    axes.locator_params("y", integer=not isinstance(usage.capacity, float), nbins=5, min_n_ticks=1)
    _name_cores(outcome, axes.xaxis)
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
    axes.set(title="traffic", xlabel=f"to {_part_axis(outcome)}", ylabel=f"from {_noun(outcome)}")
    axes.locator_params(integer=True, min_n_ticks=1)
    _name_cores(outcome, axes.xaxis, axes.yaxis)


def _draw_layers(axes: Any, outcome: Outcome) -> None:
    names = [printable(name) for name in outcome.placed_layers]
    shades = colours.share_shades(views.layer_blocks(outcome, MOST_BLOCKS))
    extent = (-0.5, outcome.num_parts - 0.5, len(names) - 0.5, -0.5)
    axes.imshow(shades, aspect="auto", interpolation="nearest", extent=extent)
    rows = range(0, len(names), -(-len(names) // MOST_LAYER_LABELS))
    labels = [
        names[row] if len(names[row]) <= LONGEST_LABEL else f"…{names[row][-LONGEST_LABEL:]}" for row in rows
    ]
    axes.set_yticks(rows, labels, **_AS_TEXT)
    axes.set(title=f"layers, by their share of each {_noun(outcome)}", xlabel=_part_axis(outcome))
    axes.locator_params("x", integer=True, min_n_ticks=1)
    _name_cores(outcome, axes.xaxis)


def _draw_mesh(axes: Any, outcome: Outcome) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    drawn = mesh_picture(outcome)
    axes.imshow(drawn.pixels)
    for core, x, y in drawn.labels:
        axes.text(x, y, str(core), ha="center", va="center", fontsize="x-small")
    scale = ScalarMappable(Normalize(0, outcome.links.busiest or 1), ListedColormap(colours.ramp() / 255))
    axes.figure.colorbar(scale, axes.inset_axes((1.03, 0, 0.025, 1)), label="packets on a link")
    axes.set_title(placement_note(outcome), fontsize="medium")
    axes.set(xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel(f"tiles {drawn.first} to {drawn.last}; cores in use are yellow, and dead ones red")


def _name_cores(outcome: Outcome, *axes: Any) -> None:
    """Few parts are drawn side by side, and called by their physical cores."""
    if outcome.placed and outcome.num_parts <= views.MOST_NAMED_PARTS:
        names = dict(enumerate(map(str, np.sort(outcome.cores))))
        for axis in axes:
            axis.set_major_formatter(lambda position, _: names.get(position, ""))


def _noun(outcome: Outcome) -> str:
    return "core" if outcome.placed else "part"


def _part_axis(outcome: Outcome) -> str:
    many = outcome.num_parts > views.MOST_NAMED_PARTS
    return _noun(outcome) + f"s, {views.order_text(outcome)}" * many
