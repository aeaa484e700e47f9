"""The sections of the page on time, on the mesh, on each layer's cost, and on blocks."""

import numpy as np

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import charts, colours
from torchhgp.results.reports.boxes import Box, boxes
from torchhgp.results.reports.layer_costs import layer_costs
from torchhgp.results.reports.markup import picture, section, table, tag
from torchhgp.results.reports.mesh_picture import KEY, mesh_picture
from torchhgp.results.reports.notes import count_blocks, placement_note, time_notes
from torchhgp.results.reports.words import metric, number, percent, plural, shape_text

MOST_BOXES_LISTED = 1000


def time(outcome: Outcome) -> str:
    if (prediction := outcome.prediction) is None:
        return ""
    note = (
        "A step ends when its busiest core is done, and then takes a barrier of "
        f"{metric(prediction.barrier, 's', 'µ')}. {' '.join(time_notes(outcome, 'µ'))}"
    )
    return section("Time a step", note, charts.time_chart(prediction.part_times, outcome.cores))


def mesh(outcome: Outcome) -> str:
    if outcome.placed is None:
        return ""
    drawn = mesh_picture(outcome)
    height, width, _ = drawn.pixels.shape
    labels = (
        tag("span", str(core), style=f"left:{x / width:.2%};top:{y / height:.2%}")
        for core, x, y in drawn.labels
    )
    image = picture(drawn.pixels, "The mesh, with the load on each link", "map")
    note = (
        f"{placement_note(outcome)} The tiles run from {drawn.first} at the top left to {drawn.last}. "
        "Packets go along x and then y, and keep to the right lane of each link."
        + " Thin lines are the borders of chips." * (outcome.placed.mesh.chips != (1, 1))
        + f" A cell shows the busiest links of {drawn.pooled}x{drawn.pooled} tiles." * (drawn.pooled > 1)
    )
    key = charts.key("cores", KEY.items())
    scale = charts.scale(0, outcome.links.busiest) if outcome.links.busiest else ""
    figure = tag("div.mesh", image, *labels, style=f"max-width:{width // 2}px")
    return section("The mesh", note, figure, tag("div.keys", key, scale))


def costs(outcome: Outcome) -> str:
    layers, total = layer_costs(outcome), outcome.score.connectivity
    if not layers:
        return ""
    most = max(each.packets for each in layers.values()) or 1
    rows = [
        (
            name,
            *(f"{count:,}" for count in each[:4]),
            f"{each.binding_limit}, {percent(each.fill, 1)}" if each.binding_limit else "-",
            number(each.packets),
            percent(each.packets, total) if total else "-",
            tag("i", style=f"width:{each.packets / most:.1%};background:{colours.WITHIN}"),
        )
        for name, each in layers.items()
    ]
    headings = (
        "layer",
        "neurons",
        "synapses",
        "largest fan-in",
        "cores",
        "binding limit",
        "packets sent",
        "",
        "",
    )
    note = (
        "Layers may share cores. A layer's binding limit is the one that its cores fill the most, on average."
    )
    if (rest := total - sum(each.packets for each in layers.values())) > 1e-9 * total:
        note += f" The other {number(rest)} packets come from off the chip."
    return section("Where the cost is", note, tag("div.scroll.costs", table(headings, rows)))


def blocks(outcome: Outcome) -> str:
    if not outcome.block_shapes:
        return ""
    counts = count_blocks(outcome)
    rows = [
        (name, shape_text(outcome.populations[name].shape), shape_text(shape), f"{counts[name]:,}")
        for name, shape in outcome.block_shapes.items()
    ]
    total, held = sum(counts.values()), boxes(outcome)
    shown = int(np.searchsorted(np.cumsum([len(each) for each in held.values()]), MOST_BOXES_LISTED, "right"))
    listing = [(str(core), ", ".join(map(_box_text, each))) for core, each in list(held.items())[:shown]]
    heading = "The boxes of " + ("each core" if shown == len(held) else f"the first {plural(shown, 'core')}")
    details = (
        tag("details.boxes", tag("summary", heading), table(("core", "boxes"), listing)) if shown else ""
    )
    note = f"One shape tiles each layer, and no block straddles two cores: {total / len(held):.1f} a core."
    return section("Blocks", note, table(("layer", "shape", "block", "blocks"), rows), details)


def _box_text(box: Box) -> str:
    return f"{box.population}[{', '.join(f'{each.start}:{each.stop}' for each in box.slices)}]"
