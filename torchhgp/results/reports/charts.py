"""The charts of the page, in HTML and SVG with no script."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import chart_data, colours
from torchhgp.results.reports.formatting import count_text, number, percent, quantity
from torchhgp.results.reports.markup import Markup, picture, tag
from torchhgp.results.reports.notes import fullest_share
from torchhgp.scoring.validity import Usage

MAP_PIXELS = 384  # twice the width shown, so that borders stay sharp on dense screens
DARK_SHADE = 155  # on a shade whose mean of red, green and blue is below this, text is white


def fill_chart(usage: Usage, outcome: Outcome) -> Markup:
    """A bar for each core, under a line at the limit."""
    limit = tag("strong", f"{count_text(usage.capacity)} {PART_LIMITS[usage.name].chip_unit}")
    shares = f"fullest {fullest_share(usage, outcome)}, mean {percent(usage.mean, usage.capacity)}"
    caption = tag("figcaption", tag("span", limit, f" {usage.name}"), tag("span", shares))
    ceiling = outcome.constraints.ceiling(usage.name)
    bars = _bars(usage.counts, outcome.cores, count_text, line=usage.capacity, red_above=ceiling)
    return tag("figure", caption, bars, _core_axis(outcome.cores, "fullest", "emptiest"))


def time_chart(times: np.ndarray, cores: np.ndarray) -> Markup:
    """A bar for each core, under a line at the busiest."""
    seconds = partial(quantity, unit="s", micro="µ")
    figures = tag("span", f"busiest {seconds(times.max())}, mean {seconds(times.mean())}")
    caption = tag("figcaption", tag("strong", "Each core's predicted time, in the mean over steps"), figures)
    bars = _bars(times, cores, seconds, line=times.max() or 1.0, red_above=np.inf)
    return tag("figure", caption, bars, _core_axis(cores, "busiest", "idlest"))


def _bars(
    counts: np.ndarray, cores: np.ndarray, text: Callable[[float], str], *, line: float, red_above: float
) -> Markup:
    """Bars under a dashed `line`. `text` words a bar's count for its tooltip."""
    is_named = len(cores) <= chart_data.MOST_NAMED_PARTS
    top = max(line, counts.max().item())
    bars = [
        tag(
            "i.over" if count > red_above else "i",
            style=f"height:{count / top:.1%}",
            title=f"core {core}: {text(count)}" if is_named else text(count),
        )
        for core, count in zip(np.sort(cores), chart_data.bars(counts, cores).tolist())
    ]
    return tag("div.bars" if is_named else "div.bars.many", *bars, tag("b", style=f"bottom:{line / top:.1%}"))


def _core_axis(cores: np.ndarray, left: str, right: str) -> Markup:
    """The labels below bars: each core's id or, for many cores, a word at each end."""
    if len(cores) <= chart_data.MOST_NAMED_PARTS:
        return tag("div.ticks", *(tag("span", str(core)) for core in np.sort(cores)))
    return _axis_ends(left, len(cores), right)


def _axis_ends(left: str, num_cores: int, right: str) -> Markup:
    return tag("div.ends", tag("span", left), tag("span", f"{num_cores:,} cores"), tag("span", right))


def comparison_chart(title: str, ours: float, in_order: float, unit: str = "") -> Markup:
    """Two bars: a figure of this mapping, and that of filling cores in order."""
    longest = max(ours, in_order) or 1
    rows = [
        tag(
            "div.versus",
            tag("span", label),
            tag("div", tag(bar, style=f"width:{value / longest:.1%}")),
            tag("strong", quantity(value, unit, "µ") if unit else number(value)),
        )
        for label, bar, value in (("this mapping", "i", ours), ("in order", "i.other", in_order))
    ]
    return tag("figure", tag("figcaption", tag("strong", title)), *rows)


def grid(
    corner: str, row_names: Sequence[str], cores: np.ndarray, values: np.ndarray, shades: np.ndarray
) -> Markup:
    """A table with a column for each core, and each value on its shade."""
    head = tag("tr", tag("th", corner), *(tag("th", str(core)) for core in np.sort(cores)))
    rows = [
        tag("tr", tag("th", name), *map(_cell, row_values.tolist(), row_shades))
        for name, row_values, row_shades in zip(row_names, values, shades, strict=True)
    ]
    return tag("div.scroll", tag("table.grid", head, *rows))


def traffic_picture(traffic: np.ndarray, num_cores: int) -> Markup:
    image = picture(colours.log_shades(traffic), "Traffic from core to core", "square")
    return tag("div", image, _axis_ends("first", num_cores, "last"))


def colour_scale(lowest: float, highest: float) -> Markup:
    left = tag("span", _brief(lowest) if lowest else "0")
    right = tag("span", f"{_brief(highest)} packets")
    return tag("div.scale", left, picture(colours.ramp()[None], "Colour scale", "ramp"), right)


def map_picture(core_map: chart_data.CoreMap, name: str) -> Markup:
    """The map of the layer `name`, enlarged, with a white border between the regions of different cores."""
    rows, columns = core_map.cores.shape
    zoom = max(MAP_PIXELS // max(rows, columns), 1)
    # A long thin layer is stretched, so that its short side can be seen.
    height = max(zoom, MAP_PIXELS // 4 // rows)
    width = max(zoom, MAP_PIXELS // 4 // columns)
    pixels = colours.map_colours(*core_map).repeat(height, axis=0).repeat(width, axis=1)
    if min(height, width) > 2:  # On smaller positions the borders would hide the colours.
        cores = core_map.cores.repeat(height, axis=0).repeat(width, axis=1)
        pixels[1:][cores[1:] != cores[:-1]] = 255
        pixels[:, 1:][cores[:, 1:] != cores[:, :-1]] = 255
    return picture(pixels, f"Cores over layer {name}", "map")


def legend(title: str, entries: Iterable[tuple[str, np.ndarray]]) -> Markup:
    """A patch and a label for each pair of a name and a colour."""
    keys = (tag("span", tag("i", style=f"background:{colours.css(each)}"), name) for name, each in entries)
    return tag("div.legend", tag("span", title), *keys)


def _cell(value: float, shade: np.ndarray) -> Markup:
    if not value:
        return tag("td")
    name = "td.dark" if shade.mean() < DARK_SHADE else "td"
    return tag(name, _brief(value), style=f"background:{colours.css(shade)}", title=number(value))


def _brief(value: float) -> str:
    """A number in at most about five characters."""
    if 0.01 <= value < 10:
        return f"{value:.2g}"
    if 10 <= value < 1e4:
        return f"{value:.0f}"
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= value < 1e15:
            return f"{value / size:.0f}{suffix}" if value >= 10 * size else f"{value / size:.1f}{suffix}"
    return f"{value:.0e}"
