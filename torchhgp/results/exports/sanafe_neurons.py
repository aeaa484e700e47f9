"""A program's neurons in the terms of SANA-FE's `leaky_integrate_fire`.

That neuron has no gain, starts at zero, subtracts just its threshold, and cuts its voltage to 64ths. So its
voltage is ours plus an *offset*, times a *scale*, and what is left over becomes a constant input.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from torchhgp.models.values.neuron import Neuron
from torchhgp.models.values.synapses import widened
from torchhgp.program.cores import Core

# A threshold is scaled to about this, so that a 64th is two millionths of it. SANA-FE overflows at 2 ** 25.
SCALED_THRESHOLD = 2.0**13
GRADED_SCALE = 2.0**12  # of a neuron with no threshold
RESOLUTION = 1 / 64
PLUNGE = 2.0**30  # a weight that takes any voltage far below zero
NEVER = 1e300  # a threshold that no voltage reaches


class Somas(NamedTuple):
    """The neurons of one core, each with an entry for each slot."""

    attributes: list[dict[str, Any]]
    gains: np.ndarray  # what the weights onto the neuron are multiplied by
    constants: np.ndarray  # its constant input in each step from its start; the last column holds on
    own_synapses: list[tuple[int, int, float]]  # the slot, delay and weight of any that stand in for a reset


def somas_of(core: Core) -> Somas:
    neuron = Neuron(
        *(each.astype(np.float64) if each.dtype.kind == "f" else each for each in core.parameters)
    )
    # The maximum of plain spikes is 1 just if their sum is above a half.
    threshold = np.where(neuron.takes_maximum, 0.5, neuron.threshold)
    is_graded = np.isinf(threshold)
    threshold[is_graded] = 1.0
    is_late = neuron.reset_timing == "next"
    # To subtract after the next decay is to subtract more at once.
    subtracted = neuron.reset_value / np.where(is_late & (neuron.voltage_decay > 0), neuron.voltage_decay, 1)
    subtracts = (neuron.reset == "subtract") & (subtracted > 0) & ~is_graded
    level = np.where(subtracts, subtracted, np.where(threshold > 0, threshold, 1))
    offset = level - threshold
    scale = np.where(is_graded, GRADED_SCALE, SCALED_THRESHOLD / 2 ** np.round(np.log2(level)))

    sets = (neuron.reset == "value") & ~is_graded
    columns = {
        "threshold": np.where(is_graded, NEVER, level * scale - RESOLUTION / 2 * neuron.fires_at_threshold),
        "leak_decay": neuron.voltage_decay,
        "input_decay": neuron.current_decay,
        "reset_mode": np.where(subtracts, "soft", np.where(sets, "hard", "none")),
        "reset": (neuron.reset_value + offset) * scale * sets,
    }
    rows = zip(*(each.tolist() for each in columns.values()))
    attributes = [dict(zip(columns, row, strict=True)) for row in rows]
    for slot in np.flatnonzero(np.isfinite(neuron.floor)).tolist():
        floor = float((neuron.floor[slot] + offset[slot]) * scale[slot])
        attributes[slot] |= {"reverse_threshold": floor, "reverse_reset_mode": "saturate"}
    own_synapses = []
    for slot in np.flatnonzero(sets & is_late).tolist():
        kept = float(neuron.current_decay[slot])
        if kept:
            # The neuron's own spike throws it below a second threshold, which resets it. A step later the
            # same spike takes what is left of that out of the current.
            attributes[slot] |= {"reverse_threshold": -PLUNGE / 2, "reverse_reset_mode": "hard"}
            attributes[slot]["reverse_reset"] = attributes[slot]["reset"]
            own_synapses += [(slot, 1, -PLUNGE), (slot, 2, kept * PLUNGE)]
        else:
            attributes[slot]["refractory_delay"] = 2  # It counts the step of the spike too.
    constants = _constant_input(neuron, core.bias, offset) * scale[:, None]
    return Somas(attributes, neuron.gain * scale, constants, own_synapses)


def _constant_input(neuron: Neuron, bias: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The bias, and what the drift, the initial voltage and the offset add to the voltage in each step."""
    steady = neuron.drift + offset * (1 - neuron.voltage_decay)
    first = steady + neuron.voltage_decay * (neuron.initial_voltage + offset)
    # An input passes through the current, which keeps a share of the input before.
    kept = neuron.current_decay
    added = np.stack([first, steady - kept * first, steady - kept * steady], axis=1)
    columns = max(added.shape[1], bias.shape[1])
    return widened(added, columns) + widened(bias, columns) * neuron.gain[:, None]


def differences(neuron: Neuron) -> Iterator[str]:
    """What SANA-FE cannot express of a population's neurons. Each continues a sentence about it."""
    if np.any(neuron.most_spikes > 1):
        yield "may fire several times a step, and fires once there"
    if neuron.reset == "subtract":
        if neuron.reset_timing == "both":
            yield "needs more to fire while it is still above its threshold, and does not there"
        if np.any(neuron.reset_value < 0) or (
            neuron.reset_timing == "next" and np.any(neuron.voltage_decay <= 0)
        ):
            yield "has a reset that cannot be written as a subtraction of the threshold"
    plunges = neuron.reset == "value" and neuron.reset_timing == "next" and np.any(neuron.current_decay)
    if plunges and np.isfinite(neuron.floor).any():
        yield "has a floor, and none there"
