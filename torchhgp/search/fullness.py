"""How full parts are, each against its nearest limit."""

import torch
from torch import Tensor

from torchhgp.search.context import Context

FULL = 1 << 24  # the fullness of a part at its limit


def fullness_of(loads: Tensor, context: Context) -> Tensor:
    """Each part's largest ratio of a load to its limit, in units of 1 ÷ FULL and rounded up."""
    # Limits are cut to 32 bits, and their loads with them, so that the product with FULL cannot overflow.
    shifts = [max(limit.bit_length() - 32, 0) for limit in context.limits]
    limits = context.numbers([limit >> shift for limit, shift in zip(context.limits, shifts)])
    negated = -loads >> context.numbers(shifts)  # rounding a negated load down rounds the load up
    return -(negated * FULL // limits).amin(1)


def by_fullness(groups: Tensor, fullness: Tensor, chosen: Tensor) -> Tensor:
    """The parts for which `chosen` is true, by group, and the emptiest first in each group."""
    parts = chosen.nonzero().flatten()
    parts = parts[fullness[parts].argsort(stable=True)]
    return parts[groups[parts].argsort(stable=True)].int()


def spare_parts(groups: Tensor, loads: Tensor, context: Context) -> tuple[Tensor, Tensor]:
    """The parts that could be given up, the emptiest first, and for each the next fuller part of its group.

    They are all but the fullest of each group.
    """
    fullness = fullness_of(loads, context)
    order = by_fullness(groups, fullness, torch.ones_like(groups, dtype=torch.bool))
    places = (groups[order[:-1]] == groups[order[1:]]).nonzero().flatten()
    places = places[fullness[order[places]].argsort(stable=True)]
    return order[places], order[places + 1]
