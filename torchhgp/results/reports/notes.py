"""Sentences on a mapping that the terminal and the page share. Each is empty where it does not apply."""

import math

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.words import mesh_text, metric, number, plural, shape_text

MOST_SHAPES_SHOWN = 8


def notes(outcome: Outcome) -> list[str]:
    found = relays_note(outcome.details.num_relays), blocks_note(outcome), placement_note(outcome)
    return [*filter(None, found), *time_notes(outcome)]


def relays_note(count: int) -> str:
    if not count:
        return ""
    return (
        f"{plural(count, 'relay')} added, to split wide neurons. Partial sums are exact only on a chip "
        "with graded spikes, and arrive a step late."
    )


def count_blocks(outcome: Outcome) -> dict[str, int]:
    return {
        name: math.prod(-(-whole // side) for whole, side in zip(outcome.populations[name].shape, shape))
        for name, shape in (outcome.block_shapes or {}).items()
    }


def blocks_note(outcome: Outcome) -> str:
    if not outcome.block_shapes or not outcome.num_parts:
        return ""
    count = sum(count_blocks(outcome).values())
    shapes = [f"{shape_text(shape)} for {name!r}" for name, shape in outcome.block_shapes.items()]
    if len(shapes) > MOST_SHAPES_SHOWN:
        shapes[MOST_SHAPES_SHOWN:] = [f"and {len(shapes) - MOST_SHAPES_SHOWN:,} more"]
    return f"{plural(count, 'block')}, {count / outcome.num_parts:.1f} a core: {', '.join(shapes)}."


def placement_note(outcome: Outcome) -> str:
    if outcome.placed is None:
        return ""
    (mesh, _, dead), links = outcome.placed, outcome.links
    where = mesh_text(mesh) + f", {len(dead):,} dead" * bool(len(dead))
    crossing = f", {number(links.between_chips)} packets between chips" * (mesh.chips != (1, 1))
    busiest = f"{number(links.busiest)} on the busiest link"
    return f"Placed on {where}: {number(links.hops)} hops{crossing}, {busiest}."


def time_notes(outcome: Outcome, micro: str = "u") -> list[str]:
    """The prediction with what it rests on, and what bounds the time."""
    if (prediction := outcome.prediction) is None or not outcome.num_parts:
        return []
    time, energy = metric(prediction.time, "s", micro), metric(prediction.energy, "J", micro)
    core = f"{'Part' if outcome.placed is None else 'Core'} {outcome.cores[prediction.part]}"
    if prediction.cost == "the barrier":
        bound = f"The barrier bounds the time, with {metric(prediction.barrier, 's', micro)}."
    else:
        bound = f"{core} bounds the time, mostly with {prediction.cost}."
    return [f"Predicted: {time} and {energy} a step, {basis(outcome)}.", bound]


def basis(outcome: Outcome) -> str:
    """What a prediction rests on."""
    assert outcome.prediction is not None
    if outcome.prediction.steps:
        return f"from {plural(outcome.prediction.steps, 'recorded step')}"
    if (outcome.bundles.weights == 1).all():
        return "from mean rates, all 1: every neuron spikes in every step"
    return "from mean rates, which hide bursts"
