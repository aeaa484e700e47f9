"""Limits that a user gives beside a chip, and which limits a refusal may ask that user to raise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torchhgp.hardware.constraints import LIMITS, SETTINGS, Constraints, ConstraintsLike, resolve

OVERRIDES = (*LIMITS, *SETTINGS)  # These keywords each replace one field of the constraints.


def overridden(constraints: ConstraintsLike, overrides: Mapping[str, Any]) -> Constraints:
    """The constraints with these fields replaced, and all others kept. A limit of `None` is lifted."""
    resolved = resolve(constraints)
    return replace(resolved, **overrides) if overrides else resolved


def separate_overrides(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that are for `overridden`, and all others."""
    overrides = {name: value for name, value in keywords.items() if name in OVERRIDES}
    others = {name: value for name, value in keywords.items() if name not in OVERRIDES}
    return overrides, others


def may_raise(constraints: Constraints, name: str, needed: float | None = None) -> bool:
    """Whether a limit can rise, to `needed` if that is known, without passing what the chip is built with."""
    built = None if constraints.chip is None else constraints.chip.limits.get(name)
    if built is None:
        return True
    return constraints.capacity(name) < built if needed is None else needed <= built


def raisable_limits(constraints: Constraints) -> list[str]:
    """The limits on a part that are the user's own, or that the user has set below the chip's."""
    return [name for name in constraints.part_limits() if may_raise(constraints, name)]
