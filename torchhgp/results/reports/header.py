"""The top of the page: the network, the verdict, and the main figures."""

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.markup import Markup, tag
from torchhgp.results.reports.notes import basis, relays_note
from torchhgp.results.reports.summary import first_violations
from torchhgp.results.reports.words import chip_noun, limits_text, metric, number, percent, plural
from torchhgp.scoring import fewest_parts


def header(outcome: Outcome, title: str) -> Markup:
    synapses = int(outcome.score.counts("max_synapses").sum())
    sizes = (
        plural(len(outcome.parts), "neuron"),
        plural(len(outcome.bundles.weights), "axon"),
        plural(synapses, "synapse"),
    )
    verdict = tag("span.verdict", "valid") if outcome.valid else tag("span.verdict.over", "invalid")
    violations = [tag("li", line) for line in first_violations(outcome)]
    relays = relays_note(outcome.details.num_relays)
    tiles = _tiles(outcome)
    return tag(
        "header",
        tag("h1", title, verdict),
        tag("p", ", ".join(sizes), tag("br"), f"Limits: {limits_text(outcome.constraints)}"),
        tag("p.caution", relays) if relays else "",
        tag("ul.violations", *violations) if violations else "",
        tag("div.tiles.thirds" if len(tiles) in (5, 6) else "div.tiles", *tiles),
    )


def _tiles(outcome: Outcome) -> list[Markup]:
    chip, bound = outcome.constraints.chip, fewest_parts(outcome.bundles, outcome.constraints)
    tiles = [
        _tile(f"{outcome.num_parts:,}", "cores", f"the lower bound is {bound:,}"),
        _tile(number(outcome.score.connectivity), "connectivity", "spike packets that leave a core"),
        _gain_tile(outcome),
    ]
    if outcome.num_chips is not None:
        each = outcome.placed.mesh.cores_per_chip if outcome.placed else chip and chip.cores
        label = f"{chip_noun(outcome.constraints, outcome.placed.mesh if outcome.placed else None)}s"
        tiles.append(_tile(f"{outcome.num_chips:,}", label, f"of {each:,} cores each"))
    if prediction := outcome.prediction:
        note = basis(outcome).partition(":")[0]
        tiles.append(_tile(metric(prediction.time, "s", "µ"), "predicted time a step", note))
        tiles.append(_tile(metric(prediction.energy, "J", "µ"), "predicted energy a step", note))
    if outcome.placed:
        links = outcome.links
        tiles.append(_tile(number(links.hops), "hops", f"{number(links.between_chips)} packets change chip"))
        tiles.append(_tile(number(links.busiest), "busiest link", "packets in one direction"))
    return tiles


def _tile(value: str, label: str, note: str) -> Markup:
    return tag("div", tag("span", label), tag("strong", value), tag("small", note))


def _gain_tile(outcome: Outcome) -> Markup:
    label = "against filling cores in order"
    if not outcome.in_order.valid:
        return _tile("–", label, "which gives no valid mapping")
    ours, in_order = outcome.score.connectivity, outcome.in_order.score.connectivity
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
