"""The report: one HTML page that needs no script, no other file and no network."""

from importlib import resources

import numpy as np

from torchhgp.hardware.constraints import PART_LIMITS
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import charts, chip_sections, colours, views
from torchhgp.results.reports.header import header
from torchhgp.results.reports.markup import Markup, picture, section, table, tag
from torchhgp.results.reports.words import amount, number, plural, shape_text

# Each keeps a picture's blocks at two pixels or more, or a table to a length that people read.
MOST_TRAFFIC_BLOCKS = 256
MOST_STRIP_BLOCKS = 320
MOST_LINKS = 10
MOST_CORES_LISTED = 256


def page(outcome: Outcome, title: str) -> str:
    sections: list[str] = [header(outcome, title)]
    if outcome.num_parts:
        on_chip = chip_sections.mesh, _fill, chip_sections.time, chip_sections.costs, chip_sections.blocks
        sections += [each(outcome) for each in (_maps, *on_chip, _gain, _layers, _traffic, _cores)]
    style = Markup(resources.files(__package__).joinpath("page.css").read_text("utf-8"))
    viewport = tag("meta", name="viewport", content="width=device-width, initial-scale=1")
    head = tag("head", tag("meta", charset="utf-8"), viewport, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('main', *sections)), lang='en')}\n"


def _gain(outcome: Outcome) -> Markup:
    heading, other = "Gain over filling cores in order", outcome.in_order
    note = "In order means taking the neurons by id, and opening a new core whenever the next does not fit."
    if outcome.constraints.max_routes is not None:
        note += " Cores with too many routes are then halved."
    if not other.valid:
        return section(
            heading, f"{note} Here that gives no valid mapping to compare with: {other.violations[0]}."
        )
    figures = [
        charts.comparison_chart("Connectivity", outcome.score.connectivity, other.score.connectivity),
        charts.comparison_chart("Cores", outcome.num_parts, other.num_parts),
    ]
    if (ours := outcome.prediction) and (theirs := other.prediction):
        figures.append(charts.comparison_chart("Predicted time a step", ours.time, theirs.time, "s"))
        figures.append(charts.comparison_chart("Predicted energy a step", ours.energy, theirs.energy, "J"))
    return section(heading, note, tag("div.pair", *figures))


def _fill(outcome: Outcome) -> str:
    if not outcome.usages:
        return ""
    figures = tag("div.pair", *(charts.fill_chart(usage, outcome.cores) for usage in outcome.usages))
    return section("How full each core is", "The dashed line is the limit.", figures)


def _maps(outcome: Outcome) -> str:
    maps = views.part_maps(outcome)
    if not maps:
        return ""
    figures = []
    for name, part_map in maps.items():
        layer = outcome.layer(name)
        facts = f"{shape_text(layer.shape)}, {plural(len(np.unique(layer)), 'core')}"
        caption = tag("figcaption", tag("strong", name), tag("span", facts))
        figures.append(tag("figure", caption, charts.map_picture(part_map, name)))
    shown = np.unique(np.concatenate([each.parts.ravel() for each in maps.values()]))
    note = (
        "Each position has the colour of the core that holds most of its channels, and is paler where "
        "other cores hold the rest. A core has the same colour in every layer."
    )
    key = charts.legend(shown) if len(shown) <= views.MOST_NAMED_PARTS else ""
    return section("Cores over each convolutional layer", note, tag("div.maps", *figures), key)


def _layers(outcome: Outcome) -> str:
    if not outcome.placed_layers:
        return ""
    heading, names = "Which layers sit on which cores", outcome.placed_layers
    counts = views.layer_blocks(outcome, MOST_STRIP_BLOCKS)
    shades = colours.share_shades(counts)
    if outcome.num_parts <= views.MOST_NAMED_PARTS:
        note = "The neurons of each layer (row) on each core (column). Darker is a larger share of the core."
        return section(heading, note, charts.grid("layer", names, outcome.cores, counts, shades))
    rows = [
        (
            name,
            f"{outcome.layer(name).size:,}",
            f"{len(np.unique(outcome.layer(name))):,}",
            picture(strip[None], f"The cores of layer {name}", "strip"),
        )
        for name, strip in zip(names, shades, strict=True)
    ]
    strips = table(("layer", "neurons", "cores", f"all {outcome.num_parts:,} cores"), rows)
    note = f"Cores are {views.order_text(outcome)}. Darker is a larger share of the core."
    return section(heading, note, tag("div.strips", strips))


def _traffic(outcome: Outcome) -> Markup:
    heading, count, cores = "Core-to-core traffic", outcome.num_parts, outcome.cores
    senders, receivers, weights = outcome.traffic
    if not len(weights):
        return section(heading, "No packet leaves a core.")
    matrix = views.traffic_blocks(outcome, MOST_TRAFFIC_BLOCKS)
    note = (
        f"Rows send and columns receive. {len(weights):,} of the {count * (count - 1):,} pairs carry packets."
    )
    if count <= views.MOST_NAMED_PARTS:
        chart = charts.grid("from", [*map(str, np.sort(cores))], cores, matrix, colours.log_shades(matrix))
    else:
        chart = charts.traffic_picture(matrix, count)
        summed = f", and summed in {len(matrix)} blocks" if len(matrix) < count else ""
        note += f" Cores are {views.order_text(outcome)}{summed}."
    scale = charts.scale(*colours.log_range(matrix))
    links = [
        (
            f"{cores[senders[link]]} → {cores[receivers[link]]}",
            number(weights[link]),
            f"{100 * weights[link] / outcome.score.connectivity:.3g}%",
        )
        for link in np.argsort(-weights, kind="stable")[:MOST_LINKS]
    ]
    busiest = table(("busiest pairs", "packets", "share"), links)
    return section(heading, note, tag("div.traffic", tag("div", chart, scale), busiest))


def _cores(outcome: Outcome) -> Markup:
    parts, heading = np.argsort(outcome.cores), "Every core in numbers"
    if len(parts) > MOST_CORES_LISTED:
        shares = [usage.counts / usage.capacity for usage in outcome.usages] or [
            outcome.score.counts("max_size")
        ]
        parts = np.argsort(-np.max(shares, axis=0), kind="stable")[:MOST_CORES_LISTED]
        heading = f"The {MOST_CORES_LISTED} fullest cores in numbers"
    columns = [outcome.score.counts(name) for name in PART_LIMITS]
    rows = ((str(outcome.cores[part]), *(amount(column[part]) for column in columns)) for part in parts)
    listing = table(("core", *(limit.chip_unit for limit in PART_LIMITS.values())), rows)
    return tag("section", tag("details", tag("summary", heading), tag("div.scroll", listing)))
