"""The report: one HTML page that needs no script, no other file and no network."""

from importlib import resources

import numpy as np

from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import chart_data, charts, colours
from torchhgp.results.reports.chip_sections import blocks_section, costs_section, mesh_section, time_section
from torchhgp.results.reports.formatting import count_text, number, plural, shape_text
from torchhgp.results.reports.header import header
from torchhgp.results.reports.markup import Markup, picture, section, table, tag

# Each of these keeps a picture's bins at two pixels or more, or a table to a length that people read.
MOST_TRAFFIC_BINS = 256
MOST_STRIP_BINS = 320
MOST_PAIRS_LISTED = 10
MOST_CORES_LISTED = 256


def page(outcome: Outcome, title: str) -> str:
    sections: list[str] = [header(outcome, title)]
    if outcome.num_parts:
        layout = [_maps_section(outcome), mesh_section(outcome), _fill_section(outcome)]
        layout.insert(0 if outcome.seeks_time else len(layout), time_section(outcome))
        sections += [
            *layout,
            costs_section(outcome),
            blocks_section(outcome),
            _gain_section(outcome),
            _layers_section(outcome),
            _traffic_section(outcome),
            _cores_section(outcome),
        ]
    style = Markup(resources.files(__package__).joinpath("page.css").read_text("utf-8"))
    viewport = tag("meta", name="viewport", content="width=device-width, initial-scale=1")
    head = tag("head", tag("meta", charset="utf-8"), viewport, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('main', *sections)), lang='en')}\n"


def _gain_section(outcome: Outcome) -> Markup:
    heading = "Gain over filling cores in order"
    other = outcome.in_order
    note = "In order means taking the neurons by id, and opening a new core whenever the next does not fit."
    if outcome.constraints.max_routes is not None:
        note += " Cores with too many routes are then halved."
    if not other.valid:
        note += f" Here that gives no valid mapping to compare with: {other.violations[0]}."
        return section(heading, note)
    figures = [
        charts.comparison_chart("Connectivity", outcome.score.connectivity, other.score.connectivity),
        charts.comparison_chart("Cores", outcome.num_parts, other.num_parts),
    ]
    ours, theirs = outcome.prediction, other.prediction
    if ours is not None and theirs is not None:
        time = charts.comparison_chart("Predicted time a step", ours.time, theirs.time, "s")
        figures.insert(0 if outcome.seeks_time else len(figures), time)
        figures.append(charts.comparison_chart("Predicted energy a step", ours.energy, theirs.energy, "J"))
    return section(heading, note, tag("div.pair", *figures))


def _fill_section(outcome: Outcome) -> str:
    if not outcome.usages:
        return ""
    figures = tag("div.pair", *(charts.fill_chart(usage, outcome) for usage in outcome.usages))
    return section("How full each core is", "The dashed line is the limit.", figures)


def _maps_section(outcome: Outcome) -> str:
    maps = chart_data.core_maps(outcome)
    if not maps:
        return ""
    figures = []
    for name, core_map in maps.items():
        layer = outcome.layer_parts(name)
        facts = f"{shape_text(layer.shape)}, {plural(len(np.unique(layer)), 'core')}"
        caption = tag("figcaption", tag("strong", name), tag("span", facts))
        figures.append(tag("figure", caption, charts.map_picture(core_map, name)))
    shown = np.unique(np.concatenate([each.cores.ravel() for each in maps.values()]))
    note = (
        "Each position has the colour of the core that holds most of its channels, and is paler where "
        "other cores hold the rest. A core has the same colour in every layer."
    )
    legend = ""
    if len(shown) <= chart_data.MOST_NAMED_PARTS:
        legend = charts.legend("core", zip(map(str, shown), colours.core_colours(shown), strict=True))
    return section("Cores over each convolutional layer", note, tag("div.maps", *figures), legend)


def _layers_section(outcome: Outcome) -> str:
    if not outcome.placed_layers:
        return ""
    heading = "Which layers sit on which cores"
    names = outcome.placed_layers
    counts = chart_data.binned_layers(outcome, MOST_STRIP_BINS)
    shades = colours.share_shades(counts)
    if outcome.num_parts <= chart_data.MOST_NAMED_PARTS:
        note = "The neurons of each layer (row) on each core (column). Darker is a larger share of the core."
        return section(heading, note, charts.grid("layer", names, outcome.cores, counts, shades))
    rows = [
        (
            name,
            f"{outcome.layer_parts(name).size:,}",
            f"{len(np.unique(outcome.layer_parts(name))):,}",
            picture(strip[None], f"The cores of layer {name}", "strip"),
        )
        for name, strip in zip(names, shades, strict=True)
    ]
    strips = table(("layer", "neurons", "cores", f"all {outcome.num_parts:,} cores"), rows)
    note = f"Cores are {chart_data.order_text(outcome)}. Darker is a larger share of the core."
    return section(heading, note, tag("div.strips", strips))


def _traffic_section(outcome: Outcome) -> Markup:
    heading = "Core-to-core traffic"
    cores = outcome.cores
    count = len(cores)
    senders, receivers, weights = outcome.traffic
    if not len(weights):
        return section(heading, "No packet leaves a core.")
    matrix = chart_data.binned_traffic(outcome, MOST_TRAFFIC_BINS)
    note = (
        f"Rows send and columns receive. {len(weights):,} of the {count * (count - 1):,} pairs carry packets."
    )
    if count <= chart_data.MOST_NAMED_PARTS:
        chart = charts.grid("from", [*map(str, np.sort(cores))], cores, matrix, colours.log_shades(matrix))
    else:
        chart = charts.traffic_picture(matrix, count)
        summed = f", and summed in {len(matrix)} blocks" if len(matrix) < count else ""
        note += f" Cores are {chart_data.order_text(outcome)}{summed}."
    scale = charts.colour_scale(*colours.log_range(matrix))
    pairs = [
        (
            f"{cores[senders[pair]]} → {cores[receivers[pair]]}",
            number(weights[pair]),
            f"{100 * weights[pair] / outcome.score.connectivity:.3g}%",
        )
        for pair in np.argsort(-weights, kind="stable")[:MOST_PAIRS_LISTED]
    ]
    busiest = table(("busiest pairs", "packets", "share"), pairs)
    return section(heading, note, tag("div.traffic", tag("div", chart, scale), busiest))


def _cores_section(outcome: Outcome) -> Markup:
    heading = "Every core in numbers"
    parts = np.argsort(outcome.cores)
    if len(parts) > MOST_CORES_LISTED:
        shares = [usage.counts / usage.capacity for usage in outcome.usages]
        fullness = np.max(shares, axis=0) if shares else outcome.score.counts("max_size")
        parts = np.argsort(-fullness, kind="stable")[:MOST_CORES_LISTED]
        heading = f"The {MOST_CORES_LISTED} fullest cores in numbers"
    columns = [outcome.score.counts(name) for name in PART_LIMITS]
    rows = ((str(outcome.cores[part]), *(count_text(column[part]) for column in columns)) for part in parts)
    listing = table(("core", *(limit.chip_unit for limit in PART_LIMITS.values())), rows)
    return tag("section", tag("details", tag("summary", heading), tag("div.scroll", listing)))
