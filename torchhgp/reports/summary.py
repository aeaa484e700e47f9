"""The short account of a result, for a terminal and for a notebook."""

from html import escape

from torchhgp.reports.colours import OVER, WITHIN
from torchhgp.reports.outcome import Outcome, Usage
from torchhgp.reports.words import chips_text, number, percent, plural, table

MOST_VIOLATIONS_SHOWN = 5
_HEADINGS = ("limit", "allowed", "fullest part", "", "mean")


def summary_text(outcome: Outcome) -> str:
    lines = [headline(outcome)]
    if outcome.usages:
        lines.append(table([_HEADINGS, *map(_cells, outcome.usages)]))
    return "\n".join([*lines, *first_violations(outcome)])


def summary_html(outcome: Outcome) -> str:
    """With inline styles and no colours of text, so that it suits any notebook's theme."""
    html = f"<p><b>{escape(headline(outcome))}</b></p>"
    if outcome.usages:
        rows = (_row("td", *_cells(usage), _meter(usage)) for usage in outcome.usages)
        html += f"<table>{_row('th', *_HEADINGS, '')}{''.join(rows)}</table>"
    violations = "".join(f"<div>{escape(line)}</div>" for line in first_violations(outcome))
    return f"<div>{html}{violations}</div>"


def first_violations(outcome: Outcome) -> list[str]:
    lines = outcome.violations[:MOST_VIOLATIONS_SHOWN]
    hidden = len(outcome.violations) - len(lines)
    return [*lines, f"and {plural(hidden, 'more violation')}"] if hidden else lines


def headline(outcome: Outcome) -> str:
    parts = plural(outcome.num_parts, "part")
    if outcome.constraints.max_parts is not None:
        parts += f" (max_parts {outcome.constraints.max_parts:,})"
    if chips := chips_text(outcome.constraints, outcome.num_parts):
        parts += f" on {chips}"
    verdict = "valid" if outcome.valid else "INVALID"
    return f"{parts}, connectivity {number(outcome.score.connectivity)}, {verdict}"


def _cells(usage: Usage) -> tuple[str, ...]:
    share = percent(usage.fullest, usage.capacity)
    return usage.name, f"{usage.capacity:,}", f"{usage.fullest:,}", share, f"{usage.mean:,.1f}"


def _row(kind: str, *cells: str) -> str:
    style = "padding:.2em .6em;text-align:right"
    return "<tr>" + "".join(f'<{kind} style="{style}">{cell}</{kind}>' for cell in cells) + "</tr>"


def _meter(usage: Usage) -> str:
    colour = OVER if usage.fullest > usage.capacity else WITHIN
    width = min(usage.fullest / usage.capacity, 1)
    bar = f'<div style="width:{width:.1%};height:100%;background:{colour}"></div>'
    return f'<div style="width:9em;height:.7em;background:#8883">{bar}</div>'
