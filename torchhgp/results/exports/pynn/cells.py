"""Our discrete neuron as PyNN's standard cell `IF_curr_exp`, with one time step for each of its steps.

A voltage of 1 is 1 mV, and the capacitance is 1 nF. A decay becomes the time constant that decays as much in
a step. Weights are scaled so that they move the voltage as far in a step.

PyNN's constant current flows from time 0, but a layer must rest until its first input arrives. So biases come
through synapses from the *clock*, a neuron that fires in every step.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.models.values.neuron import Neuron
from torchhgp.results.exports.pynn.backends import Stepping

LEAST_DECAY = 1e-9  # stands for a decay of 0, which no time constant gives
THRESHOLD_MARGIN = 1e-7  # of the threshold; with it, a voltage that equals the threshold acts as in the model
HIGHEST_THRESHOLD = 3e4  # that of a neuron that never fires; it fits SpiNNaker's numbers
LEAST_GAP = 1e-8  # between the two time constants, relatively; exact integration divides by their difference


class Cells(NamedTuple):
    """Some neurons in PyNN's terms. Every array has an entry for each of them."""

    parameters: dict[str, np.ndarray]  # of `IF_curr_exp`
    weight_scales: np.ndarray  # PyNN's weight for a weight of 1
    clock_weights: np.ndarray  # [neurons, k]: of a spike in every step, from each neuron's step k on


def obstacle(neuron: Neuron) -> str | None:
    """Why no standard cell is this neuron, and what to train instead."""
    fires = np.isfinite(neuron.threshold)
    if np.any(neuron.takes_maximum):
        return "it takes a maximum. Train with average pooling or with strided convolutions."
    if np.any(fires & (np.asarray(neuron.reset) != "value")):
        kind = "resets by subtraction" if np.any(np.asarray(neuron.reset) == "subtract") else "has no reset"
        return (
            f"it {kind}, and they reset to a value. Train with such a reset: "
            'reset_mechanism="zero" in snnTorch, v_reset=0.0 in SpikingJelly, or MembraneReset() in Sinabs.'
        )
    if np.any(fires & (neuron.most_spikes > 1)):
        return "it fires several times in a step. Train with one spike a step, such as SingleSpike in Sinabs."
    if np.any(np.isfinite(neuron.floor)):
        return "its voltage has a floor. Train without one, such as with min_v_mem=None in Sinabs."
    if np.any(neuron.initial_voltage >= neuron.threshold):
        return "it rests at or above its threshold. Train with a higher threshold."
    decays = neuron.current_decay, neuron.voltage_decay
    if any(np.any((each < 0) | (each > 1)) for each in decays) or np.any(neuron.current_decay == 1):
        return (
            "it has a decay that no time constant gives. Train with decays from 0 to 1, and below 1 for a "
            "current."
        )
    return None


def cells_of(neuron: Neuron, bias: np.ndarray, step: float, stepping: Stepping) -> Cells:
    """`bias` is as in `Core`, and `step` is in milliseconds."""
    tau_m = _time_constants(neuron.voltage_decay, stepping.longest_time_constant)
    tau_syn = _time_constants(neuron.current_decay, np.inf)
    tau_syn = np.where(np.abs(tau_syn / tau_m - 1) < LEAST_GAP, tau_m * (1 + LEAST_GAP), tau_syn)
    # This is how many millivolts a weight of 1 nA adds in the step in which it first acts.
    if stepping.holds_current:
        response = step * _mean_decay(1 / tau_m) * _mean_decay(1 / tau_syn)
    else:
        response = step * np.exp(-1 / tau_m) * _mean_decay(1 / tau_syn - 1 / tau_m)

    threshold = np.minimum(neuron.threshold, HIGHEST_THRESHOLD).astype(np.float64)
    margin = THRESHOLD_MARGIN * np.maximum(np.abs(threshold), THRESHOLD_MARGIN)
    parameters = {
        "cm": np.ones(len(threshold)),
        "v_rest": neuron.initial_voltage.astype(np.float64),
        "v_thresh": np.where(neuron.fires_at_threshold, threshold - margin, threshold + margin),
        "v_reset": neuron.reset_value.astype(np.float64),
        "tau_m": step * tau_m,
        "tau_syn_E": step * tau_syn,
        "tau_syn_I": step * tau_syn,
        "tau_refrac": step * stepping.refractory * (neuron.reset_timing == "next"),
    }
    return Cells(parameters, neuron.gain / response, _constant_inputs(neuron, bias) / response[:, None])


def _constant_inputs(neuron: Neuron, bias: np.ndarray) -> np.ndarray:
    """[neurons, columns], in millivolts a step: what is added to the input from each column's step on."""
    changes = neuron.gain[:, None] * np.diff(bias.astype(np.float64), prepend=0, append=bias[:, -1:])
    # The cell's leak already pulls toward its initial voltage. What is left of the drift must pass through
    # the current, so from the second step on it is lowered by what the current keeps.
    drift = neuron.drift - (1 - neuron.voltage_decay) * neuron.initial_voltage
    changes[:, 0] += drift
    changes[:, 1] -= neuron.current_decay * drift
    return changes


def _time_constants(decays: np.ndarray, longest: float) -> np.ndarray:
    """In steps."""
    rates = -np.log(decays.astype(np.float64).clip(min=LEAST_DECAY))
    return 1 / rates.clip(min=1 / longest)


def _mean_decay(rates: np.ndarray) -> np.ndarray:
    """The mean of exp(-rate × t) over one step."""
    return -np.expm1(-rates) / rates
