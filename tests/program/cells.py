"""The supported neuron classes with every reset that they offer, and with random parameters.

Each maker takes a NumPy generator and the shape of a layer. Its module takes [steps, batch, *shape].
"""

from functools import partial

import norse.torch as norse
import snntorch as snn
import torch
from sinabs import activation, layers
from spikingjelly.activation_based import neuron
from torch import nn


class Stepped(nn.Module):
    """Calls a cell once a step, and hands it the state that it returned. Its population is `<name>.cell`."""

    def __init__(self, cell):
        super().__init__()
        self.cell = cell

    def forward(self, currents):
        state, outputs = (), []
        for current in currents:
            returned = self.cell(current, *state)
            returned = returned if isinstance(returned, tuple) else (returned,)
            # snnTorch's recurrent cells take their spikes back too.
            state = returned if hasattr(self.cell, "recurrent") else returned[1:]
            outputs.append(returned[0])
        return torch.stack(outputs)


class Whole(nn.Module):
    """Calls a cell on all steps, with time moved to `time_axis`."""

    def __init__(self, cell, time_axis=0):
        super().__init__()
        self.cell = cell
        self.time_axis = time_axis

    def forward(self, currents):
        returned = self.cell(currents.movedim(0, self.time_axis))
        return (returned[0] if isinstance(returned, tuple) else returned).movedim(self.time_axis, 0)


def drawn(rng, low, high, shape=None):
    """One number or, half of the time, one for each neuron of `shape`."""
    is_shared = shape is None or rng.random() < 0.5
    return torch.tensor(rng.uniform(low, high, () if is_shared else shape), dtype=torch.float32)


def snntorch_cell(kind, reset, is_delayed, rng, shape):
    options = {"beta": drawn(rng, 0.5, 1, shape), "threshold": drawn(rng, 0.2, 0.6, shape)}
    if "Synaptic" in kind:
        options["alpha"] = drawn(rng, 0.2, 0.7, shape)
    if kind.startswith("R") and rng.random() < 0.3:
        options |= {"all_to_all": False, "V": drawn(rng, -0.5, 0.5, shape)}
    elif kind.startswith("R"):
        is_flat = len(shape) == 1
        options |= (
            {"linear_features": shape[0]} if is_flat else {"conv2d_channels": shape[0], "kernel_size": 3}
        )
    elif kind == "Leaky" and rng.random() < 0.3:
        options["graded_spikes_factor"] = 0.5
    cell = getattr(snn, kind)(reset_mechanism=reset, reset_delay=is_delayed, **options)
    if kind == "RSynaptic" and not is_delayed:
        return _StartedRSynaptic(cell)
    return Stepped(cell)


class _StartedRSynaptic(Stepped):
    """Without `reset_delay`, RSynaptic fails unless it is handed a state in its first step too."""

    def forward(self, currents):
        state, outputs = [torch.zeros(currents.shape[1:]) for _ in range(3)], []
        for current in currents:
            state = self.cell(current, *state)
            outputs.append(state[0])
        return torch.stack(outputs)


def spikingjelly_cell(kind, v_reset, rng, shape):
    options = {
        "v_threshold": rng.uniform(0.1, 0.3),
        "v_reset": v_reset,
        "step_mode": str(rng.choice(["s", "m"])),
    }
    if kind != "IFNode":
        options["tau" if kind == "LIFNode" else "init_tau"] = rng.uniform(1.2, 3)
        options["decay_input"] = bool(rng.random() < 0.5)
    cell = getattr(neuron, kind)(**options)
    return Stepped(cell) if cell.step_mode == "s" else Whole(cell)


def norse_cell(kind, rng, shape):
    options = {
        "tau_syn_inv": drawn(rng, 200, 600, shape),
        "tau_mem_inv": drawn(rng, 200, 600, shape),
        "v_leak": drawn(rng, -0.05, 0.05),
    }
    if kind.startswith("LIF"):
        given = norse.LIFParameters(
            v_th=drawn(rng, 0.1, 0.3, shape), v_reset=drawn(rng, -0.1, 0.05), **options
        )
    else:
        given = norse.LIParameters(**options)
    sizes = (shape[-1], shape[-1]) if "Recurrent" in kind else ()
    cell = getattr(norse, kind)(*sizes, p=given)
    return Stepped(cell) if kind.endswith("Cell") else Whole(cell)


def sinabs_cell(kind, spiking, reset, rng, shape):
    spike_functions = {
        "single": activation.SingleSpike,
        "multi": activation.MultiSpike,
        "two": activation.MaxSpike(2),
    }
    resets = {
        "subtract": activation.MembraneSubtract(),
        "subtract more": activation.MembraneSubtract(0.5),
        "zero": activation.MembraneReset(),
        "value": activation.MembraneReset(-0.02),
    }
    options = {"spike_threshold": drawn(rng, 0.2, 0.4, shape), "spike_fn": spike_functions[spiking]}
    options |= {"reset_fn": resets[reset], "min_v_mem": -0.3 if rng.random() < 0.5 else None}
    options["tau_syn"] = 2.0 if rng.random() < 0.5 else None
    if kind.startswith("LIF"):
        options |= {"tau_mem": drawn(rng, 1, 3, shape), "norm_input": bool(rng.random() < 0.5)}
    if kind.endswith("Recurrent"):
        options["rec_connect"] = nn.Linear(shape[-1], shape[-1])
        options["rec_connect"].weight.data *= 0.3  # Several spikes a step could otherwise grow without end.
    return Whole(getattr(layers, kind)(**options), time_axis=1)


CELLS = {
    **{
        f"snntorch {kind} {reset}{'' if is_delayed else ' at once'}": partial(
            snntorch_cell, kind, reset, is_delayed
        )
        for kind in ("Leaky", "Synaptic", "RLeaky", "RSynaptic")
        for reset in ("subtract", "zero", "none")
        for is_delayed in (True, False)
    },
    **{
        f"spikingjelly {kind} {v_reset}": partial(spikingjelly_cell, kind, v_reset)
        for kind in ("IFNode", "LIFNode", "ParametricLIFNode")
        for v_reset in (0.0, -0.1, None)
    },
    **{
        f"norse {kind}": partial(norse_cell, kind)
        for kind in ("LIF", "LIFCell", "LIFRecurrent", "LIFRecurrentCell", "LI", "LICell")
    },
    **{
        f"sinabs {kind} {spiking} {reset}": partial(sinabs_cell, kind, spiking, reset)
        for kind in ("IAF", "LIF")
        for spiking, reset in [
            *(("multi", "subtract"), ("single", "subtract"), ("two", "subtract more")),
            *(("multi", "zero"), ("single", "value")),
        ]
    },
    **{
        f"sinabs {kind}": partial(sinabs_cell, kind, "single", "subtract")
        for kind in ("IAFRecurrent", "LIFRecurrent")
    },
}
