"""The short account of a program, and the phrases on it that a result and its page share."""

from collections.abc import Iterable

from torchhgp.errors import Error
from torchhgp.models.values.kept import valued_circuit
from torchhgp.program.checking import CheckedRun
from torchhgp.program.needs import Needs
from torchhgp.program.timing import find_timing
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import plural, quantity

MOST_NAMES_SHOWN = 4


def program_notes(outcome: Outcome, check: CheckedRun | None, latency: int, needs: Needs) -> list[str]:
    return [*_agreement_notes(outcome, check), latency_note(outcome, latency), _needs_note(needs)]


def overflow_notes(overflows: list[str]) -> list[str]:
    if not overflows:
        return []
    more = f" There are {len(overflows) - 1:,} more such in `overflows`." if len(overflows) > 1 else ""
    return [f"The delays overflow the cores: with them, {overflows[0]}.{more} Partition with a lower limit."]


def latency_note(outcome: Outcome, latency: int, micro: str = "u") -> str:
    """The latency and, on a chip with costs, the time and energy of an inference as long as the example."""
    note = f"Latency: {plural(latency, 'step')}."
    prediction, steps = outcome.prediction, outcome.details.values.steps
    if prediction is None:
        return note
    count = 1 if steps is None else steps + latency
    time = quantity(count * prediction.time, "s", micro)
    cost = f"{time} and {quantity(count * prediction.energy, 'J', micro)}"
    if steps is None:
        return (
            f"{note} An inference of n steps takes n + {latency} times {cost}. Pass example_inputs to "
            "measure its rates."
        )
    return f"{note} An inference of {plural(steps, 'step')} takes {count:,} on the chip: about {cost}."


def unchecked_latency_note(outcome: Outcome, micro: str) -> str:
    """The `latency_note` of a result, with no program made. It is empty if the network can have none."""
    if outcome.details.values is None:
        return ""
    try:
        circuit = valued_circuit(outcome.populations, outcome.details, outcome.details.values.some_dt)
        return latency_note(outcome, find_timing(circuit, outcome.bundles, outcome.details).latency, micro)
    except Error:
        return ""


def folded_maxima_note(outcome: Outcome) -> str:
    values = outcome.details.values
    if values is None or not values.folded_maxima:
        return ""
    return (
        f"The maximum in {_listed(values.folded_maxima)} is folded into synapses, but no weights compute "
        'one. To run the network, pool spikes and pass pooling="neurons".'
    )


def _agreement_notes(outcome: Outcome, check: CheckedRun | None) -> list[str]:
    if check is None:
        return ["It follows the equations of the NIR graph, which has no spikes of its own to compare with."]
    recording, agreement = outcome.details.values.recording, check.agreement
    steps, _, samples = next(iter(recording.outputs.values())).shape
    run = f"{plural(steps, 'step')} of {plural(samples, 'sample')}"
    if check.share < 1:
        run += f", and on {max(check.share, 0.01):.0%} of the neurons"
    worst = min(agreement, key=agreement.__getitem__)
    if agreement[worst] == 1:
        notes = [f"It gives the model's spikes in every layer, checked on {run}."]
    else:
        notes = [
            f"It gives the model's spikes up to rounding, checked on {run}. The least agreement is "
            f"{min(agreement[worst], 0.9999):.2%}, in {worst!r}."
        ]
    if outcome.details.values.encoded_inputs:
        notes.append("The model encodes its input itself. The program takes the spikes behind that encoder.")
    silent = [name for name, each in recording.outputs.items() if not each.data.any()]
    if silent:
        notes.append(f"{_listed(map(repr, silent))} stayed silent in that run, which shows little of them.")
    return notes


def _needs_note(needs: Needs) -> str:
    found = []
    if needs.graded:
        found.append(f"graded spikes from {_listed(map(repr, needs.graded))}")
    if needs.maxima:
        found.append(f"neurons that take a maximum in {_listed(map(repr, needs.maxima))}")
    if needs.longest_delay > 1:
        found.append(f"delays of up to {needs.longest_delay:,} steps")
    return (
        f"The chip needs {'; '.join(found)}." if found else "The chip needs only plain spikes and no delays."
    )


def _listed(names: Iterable[str]) -> str:
    shown = list(names)
    if len(shown) > MOST_NAMES_SHOWN:
        shown[MOST_NAMES_SHOWN:] = [f"{len(shown) - MOST_NAMES_SHOWN:,} more"]
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else shown[0]
