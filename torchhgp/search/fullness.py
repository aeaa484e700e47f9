"""How full parts are, each against its nearest limit."""

import torch
from torch import Tensor

from torchhgp.search.context import Context

FULL = 1 << 24  # the fullness of a part at its limit


def fullness_of(loads: Tensor, context: Context) -> Tensor:
    """Of each part against its nearest limit, rounded up."""
    shifts = [max(limit.bit_length() - 32, 0) for limit in context.limits]
    limits = context.numbers([limit >> shift for limit, shift in zip(context.limits, shifts)])
    return (-((-loads >> context.numbers(shifts)) * FULL // limits)).amax(1)


def by_fullness(groups: Tensor, fullness: Tensor, chosen: Tensor) -> Tensor:
    """The chosen parts by group, the emptiest first in each."""
    parts = chosen.nonzero().flatten()
    parts = parts[fullness[parts].argsort(stable=True)]
    return parts[groups[parts].argsort(stable=True)].int()


def spare_parts(groups: Tensor, loads: Tensor, context: Context) -> tuple[Tensor, Tensor]:
    """All but each group's fullest part, the emptiest first, and the next fuller one of each one's group."""
    fullness = fullness_of(loads, context)
    order = by_fullness(groups, fullness, torch.ones_like(groups, dtype=torch.bool))
    places = (groups[order[:-1]] == groups[order[1:]]).nonzero().flatten()
    places = places[fullness[order[places]].argsort(stable=True)]
    return order[places], order[places + 1]
