"""Mappings from the fewest cores to the fastest, as a table and as a figure."""

from collections.abc import Sequence
from typing import Any

from torchhgp.graph.formats.atomic import PathLike, as_path, atomic_write
from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.colours import WITHIN_LIMIT
from torchhgp.results.reports.formatting import chip_noun, number, quantity, text_table
from torchhgp.results.reports.notes import prediction_basis

_HEADINGS = "cores", "time a step", "energy a step", "connectivity", "bound by"


def tradeoff_text(outcomes: Sequence[Outcome]) -> str:
    rows = [
        (
            f"{each.num_parts:,}",
            quantity(each.prediction.time, "s"),
            quantity(each.prediction.energy, "J"),
            number(each.score.connectivity),
            each.prediction.cost,
        )
        for each in outcomes
        if each.prediction
    ]
    listing = text_table([_HEADINGS, *rows], left=[_HEADINGS.index("bound by")])
    chip = chip_noun(outcomes[0].constraints, None)
    return f"{listing}\nTime and energy on the {chip} are predicted, {prediction_basis(outcomes[0])}."


def tradeoff_figure(outcomes: Sequence[Outcome]) -> Any:
    pyplot = require_extra("matplotlib.pyplot", "plot", "plot_tradeoff()")
    from matplotlib.ticker import EngFormatter

    figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    figure.suptitle(f"Predicted {prediction_basis(outcomes[0])}", fontweight="bold")
    cores = [each.num_parts for each in outcomes]
    for axes, (name, unit) in zip(panels, (("time", "s"), ("energy", "J")), strict=True):
        values = [getattr(each.prediction, name) for each in outcomes]
        axes.plot(cores, values, "o-", color=WITHIN_LIMIT)
        axes.set(title=f"{name} a step", xlabel="cores", xlim=0, ylim=(0, 1.1 * max(values) or 1))
        axes.yaxis.set_major_formatter(EngFormatter(unit))
        axes.locator_params("x", integer=True)
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def save_figure(figure: Any, path: PathLike) -> None:
    """Write a figure in the format of the path's extension, whole or not at all."""
    with atomic_write(path) as file:
        figure.savefig(file, format=as_path(path).suffix[1:].lower())
