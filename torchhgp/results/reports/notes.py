"""Phrases on a mapping that the terminal and the page share. Each is empty where it does not apply."""

import math

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import (
    chip_caveats,
    mesh_text,
    number,
    percent,
    plural,
    quantity,
    shape_text,
)
from torchhgp.results.reports.program_notes import folded_maxima_note
from torchhgp.scoring.timing import BARRIER
from torchhgp.scoring.validity import Usage

# Each of these keeps a printed result to a few lines.
MOST_SHAPES_SHOWN = 8
MOST_VIOLATIONS_SHOWN = 5


def all_notes(outcome: Outcome) -> list[str]:
    """The lines that a printed result has below its table of limits."""
    found = (
        relays_note(outcome.details.num_relays),
        weights_note(outcome),
        chip_caveats(outcome.constraints),
        folded_maxima_note(outcome),
        blocks_note(outcome),
        sharing_note(outcome),
        placement_note(outcome),
    )
    return [*filter(None, found), *packet_notes(outcome), *time_notes(outcome), *first_violations(outcome)]


def first_violations(outcome: Outcome) -> list[str]:
    lines = outcome.violations[:MOST_VIOLATIONS_SHOWN]
    hidden = len(outcome.violations) - len(lines)
    return [*lines, f"and {plural(hidden, 'more violation')}"] if hidden else lines


def fullest_share(usage: Usage, outcome: Outcome) -> str:
    """How full the fullest part is. One that passes the limit only by a float's rounding reads 100%."""
    if usage.fullest > outcome.constraints.ceiling(usage.name):
        return percent(usage.fullest, usage.capacity)
    return percent(min(usage.fullest, usage.capacity), usage.capacity)


def weights_note(outcome: Outcome) -> str:
    bits = outcome.constraints.weight_bits
    return "" if bits is None else f"Each weight counts as {plural(bits, 'bit')}."


def relays_note(count: int) -> str:
    if not count:
        return ""
    return (
        f"{plural(count, 'relay')} added, to split wide neurons. Partial sums are exact only on a chip "
        "with graded spikes, and arrive a step late."
    )


def count_blocks(outcome: Outcome) -> dict[str, int]:
    """The number of blocks in each population."""
    counts = {}
    for name, block in (outcome.block_shapes or {}).items():
        lengths = outcome.populations[name].shape
        counts[name] = math.prod(math.ceil(length / side) for length, side in zip(lengths, block))
    return counts


def blocks_note(outcome: Outcome) -> str:
    if not outcome.block_shapes or not outcome.num_parts:
        return ""
    count = sum(count_blocks(outcome).values())
    shapes = [f"{shape_text(shape)} for {name!r}" for name, shape in outcome.block_shapes.items()]
    if len(shapes) > MOST_SHAPES_SHOWN:
        shapes[MOST_SHAPES_SHOWN:] = [f"and {len(shapes) - MOST_SHAPES_SHOWN:,} more"]
    return f"{plural(count, 'block')}, {count / outcome.num_parts:.1f} a core: {', '.join(shapes)}."


def sharing_note(outcome: Outcome) -> str:
    """What is shared or, for a network with convolutions, about what sharing would save."""
    convolutions = outcome.bundles.convolutions
    if outcome.constraints.share_kernels:
        if not convolutions:
            return "No kernel is shared: the graph has no convolution from one whole layer to another."
        names = {each.start: name for name, each in outcome.populations.items() if each.nodes}
        layers = {names[each.first_receiver] for each in convolutions}
        return f"Kernels are shared in {plural(len(layers), 'layer')}, whose axons each serve a position."
    cores = outcome.cores_if_shared
    if cores is None:
        return ""
    if cores >= outcome.num_parts:
        return f"share_kernels=True would save no cores: it takes about {cores:,}."
    saved = plural(outcome.num_parts - cores, "core")
    return f"share_kernels=True would save about {saved}, and leave about {cores:,}."


def placement_note(outcome: Outcome) -> str:
    if outcome.placed is None:
        return ""
    mesh, _, dead = outcome.placed
    links = outcome.links
    where = f"{mesh_text(mesh)}, {len(dead):,} dead" if len(dead) else mesh_text(mesh)
    crossing = "" if mesh.chips == (1, 1) else f", {number(links.between_chips)} packets between chips"
    busiest = f"{number(links.busiest)} on the busiest link"
    return f"Placed on {where}: {number(links.hops)} hops{crossing}, {busiest}."


def packet_notes(outcome: Outcome) -> list[str]:
    chip = outcome.constraints.chip
    if chip is None or not chip.routes_by_core:
        return []
    needed, delivered = map(number, outcome.packets)
    return [
        f"Packets: {needed} needed and {delivered} delivered, since {chip.name} routes by the sending core."
    ]


def time_notes(outcome: Outcome, micro: str = "u") -> list[str]:
    """The prediction with what it rests on, and what bounds the time."""
    prediction = outcome.prediction
    if prediction is None or not outcome.num_parts:
        return []
    time = quantity(prediction.time, "s", micro)
    energy = quantity(prediction.energy, "J", micro)
    if prediction.cost == BARRIER:
        bound = f"The barrier bounds the time, with {quantity(prediction.barrier, 's', micro)}."
    else:
        bound = f"Core {outcome.cores[prediction.part]} bounds the time, mostly with {prediction.cost}."
    return [f"Predicted: {time} and {energy} a step, {prediction_basis(outcome)}.", bound]


def prediction_basis(outcome: Outcome) -> str:
    """What the prediction rests on, such as "from 50 recorded steps"."""
    assert outcome.prediction is not None
    if outcome.prediction.steps:
        return f"from {plural(outcome.prediction.steps, 'recorded step')}"
    if (outcome.bundles.weights == 1).all():
        return "from mean rates, all 1: every neuron spikes in every step"
    return "from mean rates, which hide bursts"
