"""The short account of a result, for a terminal and for a notebook."""

from html import escape

from torchhgp.results.outcome import Outcome, Usage
from torchhgp.results.reports.colours import OVER, WITHIN
from torchhgp.results.reports.notes import notes
from torchhgp.results.reports.views import fullest_share, over
from torchhgp.results.reports.words import amount, chip_noun, chips_text, number, plural, table

MOST_VIOLATIONS_SHOWN = 5
_HEADINGS = ("limit", "allowed", "fullest part", "", "mean")


def summary_text(outcome: Outcome) -> str:
    lines = [headline(outcome)]
    if outcome.usages:
        lines.append(table([_HEADINGS, *map(_cells, outcome.usages)]))
    return "\n".join([*lines, *notes(outcome), *first_violations(outcome)])


def summary_html(outcome: Outcome) -> str:
    """With inline styles and no colours of text, so that it suits any notebook's theme."""
    html = f"<p><b>{escape(headline(outcome))}</b></p>"
    if outcome.usages:
        rows = (_row("td", *_cells(usage), _meter(usage)) for usage in outcome.usages)
        html += f"<table>{_row('th', *_HEADINGS, '')}{''.join(rows)}</table>"
    lines = "".join(f"<div>{escape(line)}</div>" for line in (*notes(outcome), *first_violations(outcome)))
    return f"<div>{html}{lines}</div>"


def first_violations(outcome: Outcome) -> list[str]:
    lines = outcome.violations[:MOST_VIOLATIONS_SHOWN]
    hidden = len(outcome.violations) - len(lines)
    return [*lines, f"and {plural(hidden, 'more violation')}"] if hidden else lines


def headline(outcome: Outcome) -> str:
    parts = plural(outcome.num_parts, "part")
    if outcome.constraints.max_parts is not None:
        parts += f" (max_parts {outcome.constraints.max_parts:,})"
    if outcome.placed is not None:
        parts += f" on {plural(outcome.num_chips or 0, chip_noun(outcome.constraints, outcome.placed.mesh))}"
    elif chips := chips_text(outcome.constraints, outcome.num_parts):
        parts += f" on {chips}"
    verdict = "valid" if outcome.valid else "INVALID"
    return f"{parts}, connectivity {number(outcome.score.connectivity)}, {verdict}"


def _cells(usage: Usage) -> tuple[str, ...]:
    share = fullest_share(usage)
    mean = number(usage.mean) if isinstance(usage.capacity, float) else f"{usage.mean:,.1f}"
    return usage.name, amount(usage.capacity), amount(usage.fullest), share, mean


def _row(kind: str, *cells: str) -> str:
    style = "padding:.2em .6em;text-align:right"
    return "<tr>" + "".join(f'<{kind} style="{style}">{cell}</{kind}>' for cell in cells) + "</tr>"


def _meter(usage: Usage) -> str:
    colour = OVER if over(usage, usage.counts).any() else WITHIN
    width = min(usage.fullest / usage.capacity, 1)
    bar = f'<div style="width:{width:.1%};height:100%;background:{colour}"></div>'
    return f'<div style="width:9em;height:.7em;background:#8883">{bar}</div>'
