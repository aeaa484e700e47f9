"""NIR's neurons and delays, which are in continuous time, in steps of `dt` seconds by Euler's method."""

import math
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.models.nir.layers import Shape, broadcast_shape
from torchhgp.models.nir.nodes import NirNode
from torchhgp.models.values.neuron import CHOICES, Neuron, checked_neuron

TIME_CONSTANTS = ("tau", "tau_mem", "tau_syn")
# What NIR has no field for. `to_nir` writes these into a node's metadata, under `METADATA_KEY`.
EXTRA_PARAMETERS = (
    *("reset", "reset_timing", "reset_value", "most_spikes", "fires_at_threshold"),
    *("height", "floor", "initial_voltage"),
)
METADATA_KEY = "torchhgp_neuron"
DT_KEY = "torchhgp_dt"  # in the metadata of a graph that `to_nir` wrote
TIME_ROUNDING = 1e-4  # of a step; files hold times as float32


def per_element(node: NirNode, key: str, shape: Shape, default: float | None = None) -> np.ndarray:
    """A field as a flat float64 array, with a value for each element of a signal of `shape`."""
    size = math.prod(shape)
    if default is not None and not node.has(key):
        return np.full(size, default)
    values = node.numbers(key).astype(np.float64)
    if values.size and values.size % size == 0:
        return values.ravel()[:size]  # Some exporters repeat the values for each sample of a batch.
    return np.broadcast_to(values.reshape(broadcast_shape(node, values.shape, shape, ())), shape).ravel()


def neuron_of(node: NirNode, threshold: NirNode | None, shape: Shape, dt: float) -> Neuron:
    """The neurons of a node. An integrator may have a `threshold` node behind it, which resets nothing."""
    parameters: dict[str, Any] = {}
    if node.kind == "Threshold":
        threshold = node
    elif node.kind in ("I", "IF"):
        parameters = {"voltage_decay": 1.0, "gain": dt * per_element(node, "r", shape)}
    else:
        parameters = _leaky_parameters(node, shape, dt)
    if threshold is not None:
        parameters |= {"threshold": per_element(threshold, "threshold", shape), "reset": "none"}
    elif node.kind.endswith("IF"):
        parameters["threshold"] = per_element(node, "v_threshold", shape)
        parameters["reset_value"] = per_element(node, "v_reset", shape, default=0.0)
    for name in filter(node.has, EXTRA_PARAMETERS):
        parameters[name] = node.text(name) if name in CHOICES else per_element(node, name, shape)
    if node.has("fires_at_threshold"):  # The field then holds the number just below the threshold.
        parameters["threshold"] = np.nextafter(parameters["threshold"].astype(np.float32), np.inf)
    try:
        return checked_neuron(parameters, shape)
    except InputError as error:
        raise InputError(f"In {node}, {error}") from None


def _leaky_parameters(node: NirNode, shape: Shape, dt: float) -> dict[str, np.ndarray]:
    has_current = node.kind.startswith("Cuba")
    rate = _rate(node, "tau_mem" if has_current else "tau", shape, dt)
    rest = per_element(node, "v_leak", shape)
    parameters = {
        "voltage_decay": 1 - rate,
        "gain": _gain(rate, per_element(node, "r", shape)),
        "drift": rate * rest,
        "initial_voltage": rest,
    }
    if has_current:
        current_rate = _rate(node, "tau_syn", shape, dt)
        parameters["current_decay"] = 1 - current_rate
        parameters["gain"] *= _gain(current_rate, per_element(node, "w_in", shape, default=1.0))
    return parameters


def _gain(rate: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """snnTorch writes the factor as one over the rate, so it is infinite for a neuron with no leak."""
    has_no_leak = (rate == 0) & np.isinf(factor)
    return np.multiply(rate, factor, out=np.ones(len(rate)), where=~has_no_leak)


def _rate(node: NirNode, key: str, shape: Shape, dt: float) -> np.ndarray:
    """The share of its way to rest that a value with this time constant goes in one step."""
    times = per_element(node, key, shape)
    if not (times * (1 + TIME_ROUNDING) >= dt).all():
        raise InputError(
            f"dt is {dt:g}, but {key!r} of {node} is only {times.min():g}, so a step would overshoot the "
            "decay. Give the dt that the network was trained with."
        )
    return np.minimum(dt / times, 1)


def delay_steps(node: NirNode, shape: Shape, dt: float) -> np.ndarray:
    """The steps of a `Delay` node, for each element."""
    steps = per_element(node, "delay", shape) / dt
    whole = np.round(steps)
    with np.errstate(invalid="ignore"):
        is_valid = (
            (whole >= 0) & (whole < 2**31) & (np.abs(steps - whole) <= TIME_ROUNDING * whole.clip(min=1))
        )
    if not is_valid.all():
        raise InputError(
            f"{node} has a delay of {steps[~is_valid][0] * dt:g} seconds, which is no whole number of steps "
            f"of {dt:g}. Give a dt that divides every delay."
        )
    return whole.astype(np.int32)
