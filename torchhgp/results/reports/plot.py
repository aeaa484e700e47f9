"""A result as one matplotlib figure."""

import math
from typing import Any

import numpy as np

from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import chart_data, colours
from torchhgp.results.reports.formatting import printable
from torchhgp.results.reports.mesh_picture import MeshPicture, mesh_picture
from torchhgp.results.reports.notes import placement_note, time_notes
from torchhgp.results.reports.summary import headline
from torchhgp.scoring.validity import Usage

MOST_BINS = 200  # about two pixels each at the default resolution
MOST_LAYER_LABELS = 30  # more would overlap
LONGEST_LABEL = 24  # characters; a longer name keeps only its end
_AS_TEXT = {"parse_math": False, "usetex": False}  # a $ in a name is no formula


def plot(outcome: Outcome) -> Any:
    """A figure of up to three rows: how full the parts are, their traffic and their layers, and the mesh."""
    pyplot = require_extra("matplotlib.pyplot", "plot", "plot()")
    figure = pyplot.figure(figsize=(11, 7 if outcome.placed is None else 12), layout="constrained")
    title = "\n".join([headline(outcome), *time_notes(outcome, "µ")[:1]])
    figure.suptitle(title, fontweight="bold", **_AS_TEXT)
    if not outcome.num_parts:
        return figure
    heights = [2, 4] if outcome.usages else [4]
    if outcome.placed is not None:
        heights.append(5)
    rows = iter(figure.add_gridspec(len(heights), 1, height_ratios=heights))
    if outcome.usages:
        for cell, usage in zip(next(rows).subgridspec(1, len(outcome.usages)), outcome.usages, strict=True):
            _draw_fill(figure.add_subplot(cell), usage, outcome)
    middle = next(rows).subgridspec(1, 2 if outcome.placed_layers else 1)
    _draw_traffic(figure.add_subplot(middle[0]), outcome)
    if outcome.placed_layers:
        _draw_layers(figure.add_subplot(middle[1]), outcome)
    if outcome.placed is not None:
        _draw_mesh(figure.add_subplot(next(rows)), mesh_picture(outcome.placed, outcome.links), outcome)
    return figure


def _draw_fill(axes: Any, usage: Usage, outcome: Outcome) -> None:
    counts = chart_data.bars(usage.counts, outcome.cores)
    is_named = outcome.num_parts <= chart_data.MOST_NAMED_PARTS
    step = outcome.num_parts / len(counts)
    is_over = counts > outcome.constraints.ceiling(usage.name)
    shades = np.where(is_over, colours.OVER_LIMIT, colours.WITHIN_LIMIT)
    axes.bar(np.arange(len(counts)) * step, counts, 0.8 if is_named else step, color=shades)
    axes.axhline(usage.capacity, color="black", linestyle="--", linewidth=1)
    axes.set_title(usage.name, fontsize="medium")
    axes.set_xlabel(_noun(outcome) if is_named else f"{_noun(outcome)}s, fullest first")
    axes.locator_params("x", integer=True, nbins=5, min_n_ticks=1)
    axes.locator_params("y", integer=not isinstance(usage.capacity, float), nbins=5, min_n_ticks=1)
    _name_cores(outcome, axes.xaxis)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_traffic(axes: Any, outcome: Outcome) -> None:
    from matplotlib.colors import ListedColormap, LogNorm

    matrix = chart_data.binned_traffic(outcome, MOST_BINS)
    lowest, highest = colours.log_range(matrix) if matrix.any() else (1, 1)
    palette = ListedColormap(colours.ramp() / 255).with_extremes(bad=colours.css(colours.EMPTY))
    end = outcome.num_parts - 0.5
    norm = LogNorm(min(lowest, highest / 10), highest)
    image = axes.imshow(matrix, palette, norm, interpolation="nearest", extent=(-0.5, end, end, -0.5))
    axes.figure.colorbar(image, axes.inset_axes((1.04, 0, 0.04, 1)), label="packets")
    axes.set(title="traffic", xlabel=f"to {_part_axis(outcome)}", ylabel=f"from {_noun(outcome)}")
    axes.locator_params(integer=True, min_n_ticks=1)
    _name_cores(outcome, axes.xaxis, axes.yaxis)


def _draw_layers(axes: Any, outcome: Outcome) -> None:
    names = [printable(name) for name in outcome.placed_layers]
    shades = colours.share_shades(chart_data.binned_layers(outcome, MOST_BINS))
    extent = (-0.5, outcome.num_parts - 0.5, len(names) - 0.5, -0.5)
    axes.imshow(shades, aspect="auto", interpolation="nearest", extent=extent)
    rows = range(0, len(names), math.ceil(len(names) / MOST_LAYER_LABELS))
    labels = [name if len(name) <= LONGEST_LABEL else f"…{name[-LONGEST_LABEL:]}" for name in names]
    axes.set_yticks(rows, labels[:: rows.step], **_AS_TEXT)
    axes.set(title=f"layers, by their share of each {_noun(outcome)}", xlabel=_part_axis(outcome))
    axes.locator_params("x", integer=True, min_n_ticks=1)
    _name_cores(outcome, axes.xaxis)


def _draw_mesh(axes: Any, drawn: MeshPicture, outcome: Outcome) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    axes.imshow(drawn.pixels)
    for core, x, y in drawn.labels:
        axes.text(x, y, str(core), ha="center", va="center", fontsize="x-small")
    scale = ScalarMappable(Normalize(0, outcome.links.busiest or 1), ListedColormap(colours.ramp() / 255))
    axes.figure.colorbar(scale, axes.inset_axes((1.03, 0, 0.025, 1)), label="packets on a link")
    axes.set_title(placement_note(outcome), fontsize="medium")
    axes.set(xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel(f"tiles {drawn.first} to {drawn.last}; cores in use are yellow, and dead ones red")


def _name_cores(outcome: Outcome, *axes: Any) -> None:
    """Where a few placed parts are drawn side by side, label the ticks with their physical cores."""
    if outcome.placed is not None and outcome.num_parts <= chart_data.MOST_NAMED_PARTS:
        names = dict(enumerate(map(str, np.sort(outcome.cores))))
        for axis in axes:
            axis.set_major_formatter(lambda position, _: names.get(position, ""))


def _noun(outcome: Outcome) -> str:
    return "part" if outcome.placed is None else "core"


def _part_axis(outcome: Outcome) -> str:
    if outcome.num_parts <= chart_data.MOST_NAMED_PARTS:
        return _noun(outcome)
    return f"{_noun(outcome)}s, {chart_data.order_text(outcome)}"
