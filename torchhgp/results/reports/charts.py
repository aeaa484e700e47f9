"""The charts of the page, in HTML and SVG with no script."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.results.outcome import Usage
from torchhgp.results.reports import colours, views
from torchhgp.results.reports.markup import Markup, picture, tag
from torchhgp.results.reports.words import amount, metric, number, percent

MAP_PIXELS = 384  # twice the width shown, so that borders stay sharp on dense screens


def fill_chart(usage: Usage, cores: np.ndarray) -> Markup:
    """A bar for each core, under a line at the limit."""
    shares = f"fullest {views.fullest_share(usage)}, mean {percent(usage.mean, usage.capacity)}"
    limit = tag("strong", f"{amount(usage.capacity)} {PART_LIMITS[usage.name].chip_unit}")
    caption = tag("figcaption", tag("span", limit, f" {usage.name}"), tag("span", shares))
    return tag("figure", caption, *_bars(usage, cores, amount, ("fullest", "emptiest")))


def time_chart(times: np.ndarray, cores: np.ndarray) -> Markup:
    """A bar for each core, under a line at the busiest."""
    usage, text = Usage("time", times.max() or 1.0, times), partial(metric, unit="s", micro="µ")
    figures = tag("span", f"busiest {text(usage.fullest)}, mean {text(usage.mean)}")
    caption = tag("figcaption", tag("strong", "Each core's predicted time, in the mean over steps"), figures)
    return tag("figure", caption, *_bars(usage, cores, text, ("busiest", "idlest")))


def _bars(
    usage: Usage, cores: np.ndarray, text: Callable[[float], str], ends: tuple[str, str]
) -> tuple[Markup, Markup]:
    named = len(cores) <= views.MOST_NAMED_PARTS
    top, counts = max(usage.capacity, usage.fullest), views.bars(usage, cores)
    cores = np.sort(cores)
    bars = [
        tag(
            "i.over" if over else "i",
            style=f"height:{count / top:.1%}",
            title=f"core {core}: {text(count)}" if named else text(count),
        )
        for core, count, over in zip(cores, counts.tolist(), views.over(usage, counts))
    ]
    line = tag("b", style=f"bottom:{usage.capacity / top:.1%}")
    if named:
        return tag("div.bars", *bars, line), tag("div.ticks", *(tag("span", str(core)) for core in cores))
    return tag("div.bars.many", *bars, line), _ends(ends[0], f"{len(cores):,} cores", ends[1])


def comparison_chart(title: str, ours: float, in_order: float, unit: str = "") -> Markup:
    longest = max(ours, in_order) or 1
    rows = [
        tag(
            "div.versus",
            tag("span", label),
            tag("div", tag(bar, style=f"width:{value / longest:.1%}")),
            tag("strong", metric(value, unit, "µ") if unit else number(value)),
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
    return tag("div", image, _ends("first", f"{num_cores:,} cores", "last"))


def scale(lowest: float, highest: float) -> Markup:
    ramp = picture(colours.ramp()[None], "Colour scale", "ramp")
    return tag(
        "div.scale",
        tag("span", _brief(lowest) if lowest else "0"),
        ramp,
        tag("span", f"{_brief(highest)} packets"),
    )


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
    return key("core", zip(map(str, cores), colours.part_colours(cores), strict=True))


def key(title: str, entries: Iterable[tuple[str, np.ndarray]]) -> Markup:
    keys = (tag("span", tag("i", style=f"background:{colours.css(each)}"), name) for name, each in entries)
    return tag("div.legend", tag("span", title), *keys)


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
