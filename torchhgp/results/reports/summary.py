"""The short account of a result, for a terminal and for a notebook."""

from html import escape

from torchhgp.hardware.constraints import part_noun
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.colours import OVER_LIMIT, WITHIN_LIMIT
from torchhgp.results.reports.formatting import (
    chip_noun,
    chips_text,
    count_text,
    number,
    plural,
    quantity,
    text_table,
)
from torchhgp.results.reports.notes import all_notes, fullest_share
from torchhgp.scoring.validity import Usage


def summary_text(outcome: Outcome) -> str:
    lines = [headline(outcome)]
    if outcome.usages:
        lines.append(text_table([_headings(outcome), *(_cells(usage, outcome) for usage in outcome.usages)]))
    return "\n".join([*lines, *all_notes(outcome)])


def summary_html(outcome: Outcome) -> str:
    """The summary with inline styles and no colours of text, so that it suits any notebook's theme."""
    html = f"<p><b>{escape(headline(outcome))}</b></p>"
    if outcome.usages:
        rows = (_row("td", *_cells(usage, outcome), _meter(usage, outcome)) for usage in outcome.usages)
        html += f"<table>{_row('th', *_headings(outcome), '')}{''.join(rows)}</table>"
    html += "".join(f"<div>{escape(line)}</div>" for line in all_notes(outcome))
    return f"<div>{html}</div>"


def headline(outcome: Outcome) -> str:
    parts = plural(outcome.num_parts, part_noun(outcome.constraints))
    if outcome.constraints.max_parts is not None:
        parts += f" (max_parts {outcome.constraints.max_parts:,})"
    if outcome.placed is not None:
        parts += f" on {plural(outcome.num_chips or 0, chip_noun(outcome.constraints, outcome.placed.mesh))}"
    elif chips := chips_text(outcome.constraints, outcome.num_parts):
        parts += f" on {chips}"
    if outcome.seeks_time:
        assert outcome.prediction is not None
        parts += f", a predicted {quantity(outcome.prediction.time, 's')} a step"
    verdict = "valid" if outcome.valid else "INVALID"
    return f"{parts}, connectivity {number(outcome.score.connectivity)}, {verdict}"


def _headings(outcome: Outcome) -> tuple[str, ...]:
    return "limit", "allowed", f"fullest {part_noun(outcome.constraints)}", "", "mean"


def _cells(usage: Usage, outcome: Outcome) -> tuple[str, ...]:
    share = fullest_share(usage, outcome)
    mean = number(usage.mean) if isinstance(usage.capacity, float) else f"{usage.mean:,.1f}"
    return usage.name, count_text(usage.capacity), count_text(usage.fullest), share, mean


def _row(cell_tag: str, *cells: str) -> str:
    style = "padding:.2em .6em;text-align:right"
    return "<tr>" + "".join(f'<{cell_tag} style="{style}">{cell}</{cell_tag}>' for cell in cells) + "</tr>"


def _meter(usage: Usage, outcome: Outcome) -> str:
    """A bar that shows how full the fullest part is."""
    colour = OVER_LIMIT if usage.fullest > outcome.constraints.ceiling(usage.name) else WITHIN_LIMIT
    width = min(usage.fullest / usage.capacity, 1)
    bar = f'<div style="width:{width:.1%};height:100%;background:{colour}"></div>'
    return f'<div style="width:9em;height:.7em;background:#8883">{bar}</div>'
