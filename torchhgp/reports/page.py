"""The report: one HTML page that needs no script, no other file and no network."""

from importlib import resources

import numpy as np

from torchhgp.constraints import PART_LIMITS
from torchhgp.reports import charts, colours, views
from torchhgp.reports.markup import Markup, picture, table, tag
from torchhgp.reports.outcome import Outcome
from torchhgp.reports.summary import first_violations
from torchhgp.reports.words import limits_text, number, percent, plural, shape_text
from torchhgp.scoring import fewest_parts

# Each keeps a picture's blocks at two pixels or more, or a table to a length that people read.
MOST_TRAFFIC_BLOCKS = 256
MOST_STRIP_BLOCKS = 320
MOST_LINKS = 10
MOST_CORES_LISTED = 256


def page(outcome: Outcome, title: str) -> str:
    sections: list[str] = [_header(outcome, title)]
    if outcome.num_parts:
        sections += [section(outcome) for section in (_maps, _fill, _gain, _layers, _traffic, _cores)]
    style = Markup(resources.files(__package__).joinpath("page.css").read_text("utf-8"))
    viewport = tag("meta", name="viewport", content="width=device-width, initial-scale=1")
    head = tag("head", tag("meta", charset="utf-8"), viewport, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('main', *sections)), lang='en')}\n"


def _header(outcome: Outcome, title: str) -> Markup:
    bundles, constraints, chip = outcome.bundles, outcome.constraints, outcome.constraints.chip
    synapses = int(outcome.score.counts("max_synapses").sum())
    sizes = (
        plural(len(outcome.parts), "neuron"),
        plural(len(bundles.weights), "axon"),
        plural(synapses, "synapse"),
    )
    tiles = [
        _tile(
            f"{outcome.num_parts:,}", "cores", f"the lower bound is {fewest_parts(bundles, constraints):,}"
        ),
        _tile(number(outcome.score.connectivity), "connectivity", "spike packets that leave a core"),
        _gain_tile(outcome.score.connectivity, outcome.in_order.score.connectivity),
    ]
    if chip and outcome.num_chips is not None:
        tiles.append(_tile(f"{outcome.num_chips:,}", f"{chip.name} chips", f"of {chip.cores:,} cores each"))
    verdict = tag("span.verdict", "valid") if outcome.valid else tag("span.verdict.over", "invalid")
    violations = [tag("li", line) for line in first_violations(outcome)]
    return tag(
        "header",
        tag("h1", title, verdict),
        tag("p", ", ".join(sizes), tag("br"), f"Limits: {limits_text(constraints)}"),
        tag("ul.violations", *violations) if violations else "",
        tag("div.tiles", *tiles),
    )


def _tile(value: str, label: str, note: str) -> Markup:
    return tag("div", tag("span", label), tag("strong", value), tag("small", note))


def _gain_tile(ours: float, in_order: float) -> Markup:
    label = "against filling cores in order"
    if ours == in_order:
        return _tile("same", label, "no traffic saved")
    if in_order == 0:
        return _tile("worse", label, "which has no traffic")
    if ours > in_order:
        return _tile(f"+{percent(ours - in_order, in_order)}", label, "more traffic")
    note = (
        f"{number(round(in_order / ours, 1))}× less traffic" if in_order >= 2 * ours > 0 else "less traffic"
    )
    return _tile(f"−{percent(in_order - ours, in_order)}", label, note)


def _section(heading: str, note: str, *children: str) -> Markup:
    return tag("section", tag("h2", heading), tag("p", note), *children)


def _gain(outcome: Outcome) -> Markup:
    other = outcome.in_order
    note = "In order means taking the neurons by id, and opening a new core whenever the next does not fit."
    if not other.valid:
        note += f" Here that breaks a limit: {other.violations[0]}."
    traffic = charts.comparison_chart("Connectivity", outcome.score.connectivity, other.score.connectivity)
    cores = charts.comparison_chart("Cores", outcome.num_parts, other.num_parts)
    return _section("Gain over filling cores in order", note, tag("div.pair", traffic, cores))


def _fill(outcome: Outcome) -> str:
    if not outcome.usages:
        return ""
    figures = tag("div.pair", *map(charts.fill_chart, outcome.usages))
    return _section("How full each core is", "The dashed line is the limit.", figures)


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
    return _section("Cores over each convolutional layer", note, tag("div.maps", *figures), key)


def _layers(outcome: Outcome) -> str:
    if not outcome.placed_layers:
        return ""
    heading, names = "Which layers sit on which cores", outcome.placed_layers
    counts = views.layer_blocks(outcome, MOST_STRIP_BLOCKS)
    shades = colours.share_shades(counts)
    if outcome.num_parts <= views.MOST_NAMED_PARTS:
        note = "The neurons of each layer (row) on each core (column). Darker is a larger share of the core."
        return _section(heading, note, charts.grid("layer", names, counts, shades))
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
    return _section(heading, note, tag("div.strips", strips))


def _traffic(outcome: Outcome) -> Markup:
    heading, count = "Core-to-core traffic", outcome.num_parts
    senders, receivers, weights = outcome.traffic
    if not len(weights):
        return _section(heading, "No packet leaves a core.")
    matrix = views.traffic_blocks(outcome, MOST_TRAFFIC_BLOCKS)
    note = (
        f"Rows send and columns receive. {len(weights):,} of the {count * (count - 1):,} links carry packets."
    )
    if count <= views.MOST_NAMED_PARTS:
        chart = charts.grid("from", [str(core) for core in range(count)], matrix, colours.log_shades(matrix))
    else:
        chart = charts.traffic_picture(matrix, count)
        summed = f", and summed in {len(matrix)} blocks" if len(matrix) < count else ""
        note += f" Cores are {views.order_text(outcome)}{summed}."
    scale = charts.scale(*colours.log_range(matrix))
    links = [
        (
            f"{senders[link]} → {receivers[link]}",
            number(weights[link]),
            f"{100 * weights[link] / outcome.score.connectivity:.3g}%",
        )
        for link in np.argsort(-weights, kind="stable")[:MOST_LINKS]
    ]
    busiest = table(("busiest links", "packets", "share"), links)
    return _section(heading, note, tag("div.traffic", tag("div", chart, scale), busiest))


def _cores(outcome: Outcome) -> Markup:
    cores, heading = np.arange(outcome.num_parts), "Every core in numbers"
    if len(cores) > MOST_CORES_LISTED:
        shares = [usage.counts / usage.capacity for usage in outcome.usages] or [
            outcome.score.counts("max_size")
        ]
        cores = np.argsort(-np.max(shares, axis=0), kind="stable")[:MOST_CORES_LISTED]
        heading = f"The {MOST_CORES_LISTED} fullest cores in numbers"
    columns = [outcome.score.counts(name) for name in PART_LIMITS]
    rows = ((str(core), *(f"{column[core]:,}" for column in columns)) for core in cores)
    listing = table(("core", *(limit.chip_unit for limit in PART_LIMITS.values())), rows)
    return tag("section", tag("details", tag("summary", heading), tag("div.scroll", listing)))
