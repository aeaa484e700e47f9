"""The parameters of the frameworks' neuron classes, in the form of `values.neuron.Neuron`.

This table is not trusted: a program is checked against the spikes that the module really gave.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from torchhgp.models.tracing.record.frameworks import FRAMEWORKS, class_names
from torchhgp.models.tracing.record.tensors import numbers_of

OWN_METHOD = "torchhgp_neuron"  # by which any class states its own parameters
UNREACHABLE_THRESHOLD = 1e6  # snnTorch has no neuron without a threshold, so its users give one this high

Parameters = dict[str, Any]


class CellFacts(NamedTuple):
    """What a program needs to know of a neuron module, whichever step it takes."""

    parameters: Any  # as `_parameters_of` gives them
    has_plain_spikes: bool  # whether it surely puts out whole counts of spikes, and no other values
    has_readable_voltage: bool  # whether it never resets, so that a model may read `mem` as its output
    delays_recurrent_bias: bool  # whether its own weights add no bias in the first step, as in Sinabs


def states_parameters(module: nn.Module) -> bool:
    return callable(getattr(module, OWN_METHOD, None))


def facts_of(module: Any) -> CellFacts:
    names = class_names(module)
    parameters = _parameters_of(module)
    is_listed = parameters is not None and type(module).__module__.startswith(FRAMEWORKS)
    has_plain_spikes = is_listed and "threshold" in parameters and np.all(parameters.get("height", 1) == 1)
    has_readable_voltage = "snntorch.LIF" in names and hasattr(module, "mem") and _never_resets(module)
    return CellFacts(
        parameters, bool(has_plain_spikes), has_readable_voltage, "sinabs.StatefulLayer" in names
    )


def _parameters_of(module: Any) -> Any:
    """A dict of copies of the module's parameters, or None if they are not known.

    What a class states itself may be anything, and is checked only when a program is made.
    """
    found = None
    if states_parameters(module):
        found = getattr(module, OWN_METHOD)()
    else:
        names = class_names(module)
        with contextlib.suppress(AttributeError):  # Another release of the framework has other attributes.
            for read in (_snntorch, _spikingjelly, _norse, _sinabs):
                found = found or read(module, names)
    if not isinstance(found, Mapping):
        return found
    return {
        name: numbers_of(each) if isinstance(each, torch.Tensor) else each for name, each in found.items()
    }


def _never_resets(module: Any) -> bool:
    return module.reset_mechanism == "none" or bool(module.threshold.min() >= UNREACHABLE_THRESHOLD)


def squeezed_steps(module: Any, current: torch.Tensor) -> int:
    """The steps of each sample, for a Sinabs layer that takes batch and time in one axis. Otherwise 1."""
    if "sinabs.SqueezeMixin" not in class_names(module):
        return 1
    return int(module.num_timesteps if module.num_timesteps > 0 else len(current) // module.batch_size)


def _snntorch(module: Any, names: frozenset[str]) -> Parameters | None:
    has_current = bool(names & {"snntorch.Synaptic", "snntorch.RSynaptic"})
    if not has_current and not names & {"snntorch.Leaky", "snntorch.RLeaky"}:
        return None
    reset = {"zero": "value"}.get(module.reset_mechanism, module.reset_mechanism)
    # RSynaptic ignores `reset_delay`, and Leaky alone sets its voltage to zero in front of the update.
    is_delayed = getattr(module, "reset_delay", True) or "snntorch.RSynaptic" in names
    if reset == "subtract":
        timing = "next" if is_delayed else "both"
    else:
        timing = "next" if is_delayed and "snntorch.Leaky" not in names else "now"
    threshold = module.threshold.nan_to_num()  # An infinite one would say that the voltage is put out.
    return {
        "current_decay": module.alpha.clamp(0, 1) if has_current else 0.0,
        "voltage_decay": module.beta.clamp(0, 1),
        "threshold": threshold,
        "height": module.graded_spikes_factor,
        "reset": reset,
        "reset_value": threshold if reset == "subtract" else 0.0,
        "reset_timing": timing,
    }


def _spikingjelly(module: Any, names: frozenset[str]) -> Parameters | None:
    if "spikingjelly.ParametricLIFNode" in names:
        rate = module.w.sigmoid()
    elif names & {"spikingjelly.LIFNode", "spikingjelly.SimpleLIFNode"}:
        rate = 1 / module.tau
    elif names & {"spikingjelly.IFNode", "spikingjelly.SimpleIFNode"}:
        rate = 0.0
    else:
        return None
    subtracts = module.v_reset is None
    rest = 0.0 if subtracts else module.v_reset
    return {
        "voltage_decay": 1 - rate,
        "gain": rate if getattr(module, "decay_input", False) else 1.0,
        "drift": rate * rest,
        "initial_voltage": rest,
        "threshold": module.v_threshold,
        "fires_at_threshold": True,
        "reset": "subtract" if subtracts else "value",
        "reset_value": module.v_threshold if subtracts else rest,
    }


def _norse(module: Any, names: frozenset[str]) -> Parameters | None:
    def is_any(*kinds: str) -> bool:
        forms = ("", "Cell", "Recurrent", "RecurrentCell", "LinearCell")
        return any(f"norse.{kind}{form}" in names for kind in kinds for form in forms)

    if not is_any("LIF", "LI", "LIFBox", "LIBox", "IAF"):
        return None
    given = module.p
    parameters: Parameters = {"voltage_decay": 1.0}
    if not is_any("IAF"):
        rate = module.dt * given.tau_mem_inv
        rest = given.v_leak
        parameters = {"voltage_decay": 1 - rate, "gain": rate, "drift": rate * rest, "initial_voltage": rest}
    if is_any("LIF", "LI"):
        parameters["current_decay"] = 1 - module.dt * given.tau_syn_inv
    if is_any("LIF", "LIFBox", "IAF"):
        parameters |= {"threshold": given.v_th, "reset_value": given.v_reset}
    if is_any("IAF"):
        parameters["initial_voltage"] = given.v_reset
    if getattr(getattr(given, "reset_method", None), "__name__", "") == "reset_subtract":
        parameters |= {"reset": "subtract", "reset_value": given.v_th}
    return parameters


def _sinabs(module: Any, names: frozenset[str]) -> Parameters | None:
    if "sinabs.LIF" not in names:  # IAF and ExpLeak derive from it.
        return None
    decay, current_decay = module.alpha_mem_calculated, module.alpha_syn_calculated
    parameters: Parameters = {"voltage_decay": decay, "gain": 1 - decay if module.norm_input else 1.0}
    if current_decay is not None:
        # Sinabs lets a step's input decay once before it reaches the voltage.
        parameters |= {"current_decay": current_decay, "gain": parameters["gain"] * current_decay}
    floor = -math.inf if module.min_v_mem is None else module.min_v_mem
    if module.spike_fn is None:
        return parameters | {"floor": floor}
    is_single = getattr(module.spike_fn, "__name__", "") == "SingleSpike"
    most_spikes = 1 if is_single else getattr(module.spike_fn, "max_num_spikes_per_bin", None) or math.inf
    parameters |= {
        "threshold": module.spike_threshold,
        "fires_at_threshold": True,
        "most_spikes": most_spikes,
    }
    if hasattr(module.reset_fn, "subtract_value"):
        amount = module.reset_fn.subtract_value
        subtracted = module.spike_threshold if amount is None else amount
        return parameters | {"reset": "subtract", "reset_value": subtracted, "floor": floor}
    # MembraneReset sets the voltage to zero, and then adds its value in every step, with or without a spike.
    added = module.reset_fn.reset_value
    return parameters | {"drift": decay * added, "initial_voltage": -added, "floor": floor - added}
