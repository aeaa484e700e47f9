"""The top of the page: the network, the verdict, and the main figures."""

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import chip_noun, limits_text, number, percent, plural, quantity
from torchhgp.results.reports.markup import Markup, tag
from torchhgp.results.reports.notes import first_violations, prediction_basis, relays_note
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
    cards = _cards(outcome)
    return tag(
        "header",
        tag("h1", title, verdict),
        tag("p", ", ".join(sizes), tag("br"), f"Limits: {limits_text(outcome.constraints)}"),
        tag("p.caution", relays) if relays else "",
        tag("ul.violations", *violations) if violations else "",
        # Five or six cards look better in rows of three than in rows of four.
        tag("div.tiles.thirds" if len(cards) in (5, 6) else "div.tiles", *cards),
    )


def _cards(outcome: Outcome) -> list[Markup]:
    """A card for each main figure that the mapping has."""
    constraints, placed, prediction = outcome.constraints, outcome.placed, outcome.prediction
    bound = fewest_parts(outcome.bundles, constraints)
    gain, gain_note = _gain(outcome)
    cards = [
        _card("cores", f"{outcome.num_parts:,}", f"the lower bound is {bound:,}"),
        _card("connectivity", number(outcome.score.connectivity), "spike packets that leave a core"),
        _card("against filling cores in order", gain, gain_note),
    ]
    if placed is not None:
        label = f"{chip_noun(constraints, placed.mesh)}s"
        cards.append(_card(label, f"{outcome.num_chips:,}", f"of {placed.mesh.cores_per_chip:,} cores each"))
    elif constraints.chip is not None and outcome.num_chips is not None:
        chip = constraints.chip
        cards.append(_card(f"{chip.name} chips", f"{outcome.num_chips:,}", f"of {chip.cores:,} cores each"))
    if prediction is not None:
        note = prediction_basis(outcome).partition(":")[0]  # A card has no room for the explanation.
        cards.append(_card("predicted time a step", quantity(prediction.time, "s", "µ"), note))
        cards.append(_card("predicted energy a step", quantity(prediction.energy, "J", "µ"), note))
    if placed is not None:
        links = outcome.links
        cards.append(_card("hops", number(links.hops), f"{number(links.between_chips)} packets change chip"))
        cards.append(_card("busiest link", number(links.busiest), "packets in one direction"))
    return cards


def _card(label: str, value: str, note: str) -> Markup:
    return tag("div", tag("span", label), tag("strong", value), tag("small", note))


def _gain(outcome: Outcome) -> tuple[str, str]:
    """The change in connectivity against filling cores in order, and a few words on it."""
    if not outcome.in_order.valid:
        return "–", "which gives no valid mapping"
    ours, in_order = outcome.score.connectivity, outcome.in_order.score.connectivity
    if ours == in_order:
        return "same", "no traffic saved"
    if in_order == 0:
        return "worse", "which has no traffic"
    if ours > in_order:
        return f"+{percent(ours - in_order, in_order)}", "more traffic"
    saved = f"−{percent(in_order - ours, in_order)}"
    if in_order >= 2 * ours > 0:
        return saved, f"{number(round(in_order / ours, 1))}× less traffic"
    return saved, "less traffic"
