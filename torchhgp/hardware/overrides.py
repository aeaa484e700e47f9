"""Limits that a user gives beside a chip, and which limits a refusal may ask that user to raise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torchhgp.hardware.constraints import LIMITS, SETTINGS, UNLIMITED, Constraints, ConstraintsLike, resolve

OVERRIDES = (*LIMITS, *SETTINGS)  # These keywords each replace one field of the constraints.


def overridden(constraints: ConstraintsLike, overrides: Mapping[str, Any]) -> Constraints:
    """The constraints with these fields replaced, and all others kept. A limit of `None` is lifted."""
    resolved = resolve(constraints)
    if not overrides:
        return resolved
    changed = replace(resolved, **overrides)
    old_size, new_size = (_built_limits(each).get("max_size", UNLIMITED) for each in (resolved, changed))
    if "max_size" in overrides or new_size == old_size:
        return changed
    # The width of the weights has changed the chip's neurons. A lower limit of the user's own still holds.
    is_chips_own = resolved.max_size == old_size
    return replace(
        changed, max_size=new_size if is_chips_own else min(new_size, resolved.capacity("max_size"))
    )


def separate_overrides(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords that are for `overridden`, and all others."""
    overrides = {name: value for name, value in keywords.items() if name in OVERRIDES}
    others = {name: value for name, value in keywords.items() if name not in OVERRIDES}
    return overrides, others


def may_raise(constraints: Constraints, name: str, needed: float | None = None) -> bool:
    """Whether a limit can rise, to `needed` if that is known, without passing what the chip is built with."""
    built = _built_limits(constraints).get(name)
    if built is None:
        return True
    return constraints.capacity(name) < built if needed is None else needed <= built


def raisable_limits(constraints: Constraints) -> list[str]:
    """The limits on a part that are the user's own, or that the user has set below the chip's."""
    return [name for name in constraints.part_limits() if may_raise(constraints, name)]


def _built_limits(constraints: Constraints) -> dict[str, Any]:
    """The chip's own limits, at the width of weights that is in force."""
    chip = constraints.chip
    if chip is None:
        return {}
    if not chip.wide_weights_take_neurons or "max_size" not in chip.limits:
        return chip.limits
    default_bits = replace(constraints, weight_bits=None).memory.weight_bits
    doublings = ((constraints.memory.weight_bits - 1) // default_bits).bit_length()
    return chip.limits | {"max_size": max(int(chip.limits["max_size"]) >> doublings, 1)}
