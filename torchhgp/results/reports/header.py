"""The top of the page: the network, the verdict, and the main figures."""

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import (
    chip_caveats,
    chip_noun,
    limits_text,
    number,
    percent,
    plural,
    quantity,
)
from torchhgp.results.reports.markup import Markup, tag
from torchhgp.results.reports.notes import first_violations, prediction_basis, relays_note, sharing_note
from torchhgp.results.reports.program_notes import folded_maxima_note, unchecked_latency_note
from torchhgp.scoring import fewest_parts


def header(outcome: Outcome, title: str) -> Markup:
    sizes = (
        plural(len(outcome.parts), "neuron"),
        plural(len(outcome.bundles.weights), "axon"),
        plural(int(outcome.score.counts("max_synapses").sum()), "synapse"),
    )
    verdict = tag("span.verdict", "valid") if outcome.valid else tag("span.verdict.over", "invalid")
    violations = [tag("li", line) for line in first_violations(outcome)]
    relays = relays_note(outcome.details.num_relays)
    maxima = folded_maxima_note(outcome)
    latency = unchecked_latency_note(outcome, "µ")
    cards = _cards(outcome)
    return tag(
        "header",
        tag("h1", title, verdict),
        tag("p", ", ".join(sizes), tag("br"), f"Limits: {limits_text(outcome.constraints)}"),
        *(
            tag("p", note)
            for note in (latency, chip_caveats(outcome.constraints), sharing_note(outcome))
            if note
        ),
        *(tag("p.caution", note) for note in (relays, maxima) if note),
        tag("ul.violations", *violations) if violations else "",
        # Five or six cards look better in rows of three than in rows of four.
        tag("div.tiles.thirds" if len(cards) in (5, 6) else "div.tiles", *cards),
    )


def _cards(outcome: Outcome) -> list[Markup]:
    """A card for each main figure that the mapping has. What was sought comes first, with its gain."""
    bound = fewest_parts(outcome.bundles, outcome.constraints)
    cores = _card("cores", f"{outcome.num_parts:,}", f"the lower bound is {bound:,}")
    connectivity = _card(
        "connectivity", number(outcome.score.connectivity), "spike packets that leave a core"
    )
    gain = _card("against filling cores in order", *_gain(outcome))
    chips, predictions = _chip_cards(outcome), _prediction_cards(outcome)
    if outcome.seeks_time:
        time, energy = predictions
        cards = [time, gain, cores, *chips, energy, connectivity]
    else:
        cards = [cores, connectivity, gain, *chips, *predictions]
    chip = outcome.constraints.chip
    if chip is not None and chip.routes_by_core:
        needed, delivered = map(number, outcome.packets)
        cards.append(_card("packets delivered", delivered, f"{needed} of them are needed"))
    if outcome.placed is not None:
        links = outcome.links
        cards.append(_card("hops", number(links.hops), f"{number(links.between_chips)} packets change chip"))
        cards.append(_card("busiest link", number(links.busiest), "packets in one direction"))
    return cards


def _chip_cards(outcome: Outcome) -> list[Markup]:
    """The card that counts the chips, if their size is known."""
    constraints, placed = outcome.constraints, outcome.placed
    if placed is not None:
        label = f"{chip_noun(constraints, placed.mesh)}s"
        return [_card(label, f"{outcome.num_chips:,}", f"of {placed.mesh.cores_per_chip:,} cores each")]
    chip = constraints.chip
    if chip is None or outcome.num_chips is None:
        return []
    return [_card(f"{chip.name} chips", f"{outcome.num_chips:,}", f"of {chip.cores:,} cores each")]


def _prediction_cards(outcome: Outcome) -> list[Markup]:
    """The cards of time and of energy, if the chip has costs."""
    prediction = outcome.prediction
    if prediction is None:
        return []
    note = prediction_basis(outcome).partition(":")[0]  # A card has no room for the explanation.
    return [
        _card("predicted time a step", quantity(prediction.time, "s", "µ"), note),
        _card("predicted energy a step", quantity(prediction.energy, "J", "µ"), note),
    ]


def _card(label: str, value: str, note: str) -> Markup:
    return tag("div", tag("span", label), tag("strong", value), tag("small", note))


def _gain(outcome: Outcome) -> tuple[str, str]:
    """The change in what was sought against filling cores in order, and a few words on it."""
    other = outcome.in_order
    if not other.valid:
        return "–", "which gives no valid mapping"
    if outcome.seeks_time:
        assert outcome.prediction is not None and other.prediction is not None
        return _change(outcome.prediction.time, other.prediction.time, "time")
    return _change(outcome.score.connectivity, other.score.connectivity, "traffic")


def _change(ours: float, in_order: float, noun: str) -> tuple[str, str]:
    if ours == in_order:
        return "same", f"no {noun} saved"
    if in_order == 0:
        return "worse", f"which has no {noun}"
    if ours > in_order:
        return f"+{percent(ours - in_order, in_order)}", f"more {noun}"
    saved = f"−{percent(in_order - ours, in_order)}"
    if in_order >= 2 * ours > 0:
        return saved, f"{number(round(in_order / ours, 1))}× less {noun}"
    return saved, f"less {noun}"
