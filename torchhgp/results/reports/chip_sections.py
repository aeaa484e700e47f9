"""The page's sections on time, the mesh, layers' costs and blocks. Each is empty where it does not apply."""

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import charts, colours
from torchhgp.results.reports.boxes import Box, boxes
from torchhgp.results.reports.formatting import count_text, number, percent, plural, quantity, shape_text
from torchhgp.results.reports.layer_costs import layer_costs
from torchhgp.results.reports.markup import picture, section, table, tag
from torchhgp.results.reports.mesh_picture import LEGEND, mesh_picture
from torchhgp.results.reports.notes import count_blocks, placement_note, time_notes

MOST_BOXES_LISTED = 1000  # it keeps the page small
_COST_HEADINGS = "layer", "neurons", "synapses", "largest fan-in", "cores", "binding limit", "packets sent"


def time_section(outcome: Outcome) -> str:
    prediction = outcome.prediction
    if prediction is None:
        return ""
    note = (
        "A step ends when its busiest core is done, and then takes a barrier of "
        f"{quantity(prediction.barrier, 's', 'µ')}. {' '.join(time_notes(outcome, 'µ'))}"
    )
    return section("Time a step", note, charts.time_chart(prediction.part_times, outcome.cores))


def mesh_section(outcome: Outcome) -> str:
    if outcome.placed is None:
        return ""
    drawn = mesh_picture(outcome.placed, outcome.links)
    note = (
        f"{placement_note(outcome)} The tiles run from {drawn.first} at the top left to {drawn.last}. "
        "Packets go along x and then y, and keep to the right lane of each link."
    )
    if outcome.placed.mesh.chips != (1, 1):
        note += " Thin lines are the borders of chips."
    if drawn.pooling > 1:
        note += f" A cell shows the busiest links of {drawn.pooling}x{drawn.pooling} tiles."
    height, width, _ = drawn.pixels.shape
    labels = (
        tag("span", str(core), style=f"left:{x / width:.2%};top:{y / height:.2%}")
        for core, x, y in drawn.labels
    )
    image = picture(drawn.pixels, "The mesh, with the load on each link", "map")
    figure = tag("div.mesh", image, *labels, style=f"max-width:{width // 2}px")
    scale = charts.colour_scale(0, outcome.links.busiest) if outcome.links.busiest else ""
    return section("The mesh", note, figure, tag("div.keys", charts.legend("cores", LEGEND.items()), scale))


def costs_section(outcome: Outcome) -> str:
    layers = layer_costs(outcome)
    if not layers:
        return ""
    total = outcome.score.connectivity
    most = max(cost.packets for cost in layers.values()) or 1
    rows = [
        (
            name,
            *map(count_text, (cost.num_nodes, cost.num_synapses, cost.largest_fan_in, cost.num_parts)),
            f"{cost.binding_limit}, {percent(cost.fill, 1)}" if cost.binding_limit else "-",
            number(cost.packets),
            percent(cost.packets, total) if total else "-",
            tag("i", style=f"width:{cost.packets / most:.1%};background:{colours.WITHIN_LIMIT}"),
        )
        for name, cost in layers.items()
    ]
    note = (
        "Layers may share cores. A layer's binding limit is the one that its cores fill the most, on average."
    )
    rest = total - sum(cost.packets for cost in layers.values())
    if rest > 1e-9 * total:  # Any less is the rounding of the sums.
        note += f" The other {number(rest)} packets come from off the chip."
    listing = table((*_COST_HEADINGS, "", ""), rows)  # The share and its bar have no heading.
    return section("Where the cost is", note, tag("div.scroll.costs", listing))


def blocks_section(outcome: Outcome) -> str:
    if not outcome.block_shapes:
        return ""
    counts = count_blocks(outcome)
    rows = [
        (name, shape_text(outcome.populations[name].shape), shape_text(shape), f"{counts[name]:,}")
        for name, shape in outcome.block_shapes.items()
    ]
    per_core = sum(counts.values()) / outcome.num_parts
    note = f"One shape tiles each layer, and no block straddles two cores: {per_core:.1f} a core."
    return section("Blocks", note, table(("layer", "shape", "block", "blocks"), rows), _box_listing(outcome))


def _box_listing(outcome: Outcome) -> str:
    """A folded table of the boxes of the first cores, up to `MOST_BOXES_LISTED` boxes."""
    rows = []
    num_listed = 0
    for core, held in boxes(outcome).items():
        num_listed += len(held)
        if num_listed > MOST_BOXES_LISTED:
            break
        rows.append((str(core), ", ".join(map(_box_text, held))))
    if not rows:
        return ""
    which = "each core" if len(rows) == outcome.num_parts else f"the first {plural(len(rows), 'core')}"
    return tag("details.boxes", tag("summary", f"The boxes of {which}"), table(("core", "boxes"), rows))


def _box_text(box: Box) -> str:
    return f"{box.population}[{', '.join(f'{each.start}:{each.stop}' for each in box.slices)}]"
