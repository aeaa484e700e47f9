"""Limits that a user gives beside a chip, and which limits a refusal may ask that user to raise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torchhgp.hardware.constraints import LIMITS, SETTINGS, Constraints, ConstraintsLike, resolve

OVERRIDES = (*LIMITS, *SETTINGS)  # These keywords each replace one field of the constraints.


def overridden(constraints: ConstraintsLike, overrides: Mapping[str, Any]) -> Constraints:
    """The constraints with these fields replaced, and all others kept. A limit of `None` is lifted."""
    resolved = resolve(constraints)
    if not overrides:
        return resolved
    changed = replace(resolved, **overrides)
    # The width of the weights may have changed the chip's neurons or synapses, and so may sharing.
    for name in ("max_size", "max_synapses"):
        old = _built_limits(resolved).get(name)
        new: Any = _built_limits(changed).get(name)
        if name in overrides or new == old:
            continue
        if getattr(resolved, name) == old:
            changed = replace(changed, **{name: new})
        elif new is not None:  # A lower limit of the user's own still holds.
            changed = replace(changed, **{name: min(new, resolved.capacity(name))})
    return changed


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
    """The chip's own limits, at the width of weights and with the sharing that are in force."""
    chip = constraints.chip
    if chip is None:
        return {}
    limits = dict(chip.limits)
    bits = constraints.memory.weight_bits
    default_bits = replace(constraints, weight_bits=None).memory.weight_bits
    if chip.wide_weights_take_neurons and "max_size" in limits:
        doublings = ((bits - 1) // default_bits).bit_length()
        limits["max_size"] = max(int(limits["max_size"]) >> doublings, 1)
    if "max_memory" in limits and limits.get("max_synapses") == 8 * limits["max_memory"] // default_bits:
        # This limit only says how many weights fill the memory.
        limits["max_synapses"] = None if constraints.share_kernels else 8 * limits["max_memory"] // bits
    return limits
