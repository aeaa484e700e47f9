"""The charts of the page, in HTML and SVG with no script."""

from collections.abc import Sequence

import numpy as np

from torchhgp.constraints import PART_LIMITS
from torchhgp.reports import colours, views
from torchhgp.reports.markup import Markup, picture, tag
from torchhgp.reports.outcome import Usage
from torchhgp.reports.words import number, percent

MAP_PIXELS = 384  # twice the width shown, so that borders stay sharp on dense screens


def fill_chart(usage: Usage) -> Markup:
    """A bar for each core, under a line at the limit."""
    counts = views.bars(usage).tolist()
    named = len(usage.counts) <= views.MOST_NAMED_PARTS
    top = max(usage.capacity, usage.fullest)
    bars = [
        tag(
            "i.over" if count > usage.capacity else "i",
            style=f"height:{count / top:.1%}",
            title=f"core {core}: {count:,}" if named else f"{count:,}",
        )
        for core, count in enumerate(counts)
    ]
    line = tag("b", style=f"bottom:{usage.capacity / top:.1%}")
    if named:
        axis = tag("div.ticks", *(tag("span", str(core)) for core in range(len(counts))))
    else:
        axis = _ends("fullest", f"{len(usage.counts):,} cores", "emptiest")
    shares = f"fullest {percent(usage.fullest, usage.capacity)}, mean {percent(usage.mean, usage.capacity)}"
    title = tag(
        "span", tag("strong", f"{usage.capacity:,} {PART_LIMITS[usage.name].chip_unit}"), f" {usage.name}"
    )
    caption = tag("figcaption", title, tag("span", shares))
    return tag("figure", caption, tag("div.bars" if named else "div.bars.many", *bars, line), axis)


def comparison_chart(title: str, ours: float, in_order: float) -> Markup:
    longest = max(ours, in_order) or 1
    rows = [
        tag(
            "div.versus",
            tag("span", label),
            tag("div", tag(bar, style=f"width:{value / longest:.1%}")),
            tag("strong", number(value)),
        )
        for label, bar, value in (("this mapping", "i", ours), ("in order", "i.other", in_order))
    ]
    return tag("figure", tag("figcaption", tag("strong", title)), *rows)


def grid(corner: str, row_names: Sequence[str], values: np.ndarray, shades: np.ndarray) -> Markup:
    """A table with a column for each core, and each value on its shade."""
    head = tag("tr", tag("th", corner), *(tag("th", str(core)) for core in range(values.shape[1])))
    rows = [
        tag("tr", tag("th", name), *map(_cell, row_values.tolist(), row_shades))
        for name, row_values, row_shades in zip(row_names, values, shades, strict=True)
    ]
    return tag("div.scroll", tag("table.grid", head, *rows))


def traffic_picture(traffic: np.ndarray, num_cores: int) -> Markup:
    image = picture(colours.log_shades(traffic), "Traffic from core to core", "square")
    return tag("div", image, _ends("first", f"{num_cores:,} cores", "last"))


def scale(lowest: float, highest: float) -> Markup:
    ramp = picture(colours.ramp()[None], "Logarithmic colour scale", "ramp")
    return tag("div.scale", tag("span", _brief(lowest)), ramp, tag("span", f"{_brief(highest)} packets"))


def map_picture(part_map: views.PartMap, name: str) -> Markup:
    """The map, enlarged, with a white border between the regions of different cores."""
    rows, columns = part_map.parts.shape
    wide = max(MAP_PIXELS // max(rows, columns), 1)
    # A long thin layer is stretched, so that its short side can be seen.
    tall, wide = (max(wide, MAP_PIXELS // 4 // side) for side in (rows, columns))
    pixels, parts = (
        each.repeat(tall, axis=0).repeat(wide, axis=1)
        for each in (colours.map_colours(part_map), part_map.parts)
    )
    if min(tall, wide) > 2:
        pixels[1:][parts[1:] != parts[:-1]] = pixels[:, 1:][parts[:, 1:] != parts[:, :-1]] = 255
    return picture(pixels, f"Cores over layer {name}", "map")


def legend(cores: np.ndarray) -> Markup:
    swatches = (tag("i", style=f"background:{colours.css(each)}") for each in colours.part_colours(cores))
    keys = (tag("span", swatch, str(core)) for swatch, core in zip(swatches, cores, strict=True))
    return tag("div.legend", tag("span", "core"), *keys)


def _cell(value: float, shade: np.ndarray) -> Markup:
    if not value:
        return tag("td")
    is_dark = shade.mean() < 155
    style = f"background:{colours.css(shade)}"
    return tag("td.dark" if is_dark else "td", _brief(value), style=style, title=number(value))


def _brief(value: float) -> str:
    """At most about five characters."""
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= value < 1e15:
            return f"{value / size:.0f}{suffix}" if value >= 10 * size else f"{value / size:.1f}{suffix}"
    return f"{value:.0f}" if 10 <= value < 1e4 else f"{value:.2g}" if 0.01 <= value < 10 else f"{value:.0e}"


def _ends(*labels: str) -> Markup:
    return tag("div.ends", *(tag("span", label) for label in labels))
