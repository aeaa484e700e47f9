"""The neuron classes of snnTorch, Norse, SpikingJelly and Sinabs, known by name so that none is imported."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

FRAMEWORKS = ("snntorch.", "norse.", "spikingjelly.", "sinabs.", "torch.")
GATED_LAYERS = (nn.LSTM, nn.GRU, nn.LSTMCell, nn.GRUCell)
ACTIVATIONS = (
    *(nn.ReLU, nn.LeakyReLU, nn.PReLU, nn.RReLU, nn.ELU, nn.SELU, nn.CELU, nn.GELU, nn.SiLU, nn.Mish),
    *(nn.Sigmoid, nn.Tanh, nn.Softplus, nn.Softsign, nn.Hardtanh, nn.Hardsigmoid, nn.Hardswish),
    *(nn.Hardshrink, nn.Softshrink, nn.Tanhshrink, nn.LogSigmoid, nn.Threshold),
)
RECURRENT_CONTAINERS = {
    "spikingjelly.ElementWiseRecurrentContainer",
    "spikingjelly.LinearRecurrentContainer",
    "norse.RecurrentSequential",
}


class Kind(NamedTuple):
    """How a class of neurons is wired. What else it does inside stays within each neuron."""

    leading: int | None = 1  # batch and time axes; None for an activation, which takes any
    time_axis: int | None = None
    hidden: bool = True  # whether the module keeps its state when it is passed none
    multiple: bool = False  # whether an output of 3 can mean three spikes
    always_counts: bool = False  # whether it does so even where a neuron has no other output
    is_threshold: bool = False  # whether an activation gives spikes
    competes: bool = False  # whether the neurons along axis 1 inhibit each other
    feed: Callable[[Tensor], Tensor] | None = None  # input weights that the module holds
    feedback: Callable[[Tensor], Tensor] | None = None  # recurrent weights, for one step
    mixes_time: bool = False  # whether it has weights over time, which are no synapses


def kind_of(module: nn.Module, method: str = "forward") -> Kind | None:
    """None for a module that is no known neuron. SpikingJelly's step mode can come with the `method`."""
    names = class_names(module)
    is_threshold = "spikingjelly.SurrogateFunctionBase" in names
    if is_threshold or isinstance(module, ACTIVATIONS) or "sinabs.NeuromorphicReLU" in names:
        return Kind(leading=None, hidden=False, is_threshold=is_threshold)
    return (
        _snntorch(module, names)
        or _norse(module, names)
        or _sinabs(module, names)
        or _jelly(module, names, method)
    )


def stand_in(module: Any) -> Callable[[Tensor], Tensor] | None:
    """A plain layer with the synapses of one whose own arithmetic cannot be followed."""
    names = class_names(module)
    if "sinabs.SpikingMaxPooling2dLayer" in names:
        return lambda x: module.pool(x if module.pad is None else module.pad(x))
    if "spikingjelly.DropConnectLinear" in names:
        return lambda x: linear(x, module.weight)
    if names & {"torch.FakeQuantizeBase", "torch.ObserverBase"}:
        return lambda x: x
    return None


def class_names(module: nn.Module) -> frozenset[str]:
    """`package.Class` for its class and bases, and `spikingjelly.neuron` for any class of that subpackage."""
    cls: type = type(module)
    return _class_names(cls)


@functools.lru_cache(maxsize=1024)
def _class_names(cls: type) -> frozenset[str]:
    names = {f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in cls.__mro__}
    homes = [base.__module__.split(".") for base in cls.__mro__]
    if any(home[0] == "spikingjelly" and "neuron" in home for home in homes):
        names.add("spikingjelly.neuron")
    return frozenset(names)


def reset(module: Any) -> None:
    """Put one module's state at rest. The frameworks' own functions for this reach other models too."""
    names = class_names(module)
    if "spikingjelly.MemoryModule" in names:
        module._memories.update(copy.deepcopy(module._memories_rv))
    elif "sinabs.StatefulLayer" in names:
        for name, state in module.named_buffers(recurse=False):
            setattr(module, name, torch.zeros_like(state))
    elif "snntorch.SpikingNeuron" in names and hasattr(module, "reset_mem"):
        module.reset_mem()


def _snntorch(module: Any, names: frozenset[str]) -> Kind | None:
    if "snntorch.LeakyParallel" in names:
        return Kind(
            leading=2,
            time_axis=0,
            hidden=False,
            feed=lambda x: linear(x, module.rnn.weight_ih_l0),
            feedback=lambda z: _less_the_leak(z, module.rnn.weight_hh_l0),
        )
    if "snntorch.StateLeaky" in names:
        return Kind(2, 0, hidden=False, feed=getattr(module, "linear", None), mixes_time=True)
    if "snntorch.SpikingNeuron" not in names:
        return None
    return Kind(feedback=getattr(module, "recurrent", None), competes=getattr(module, "inhibition", False))


def _less_the_leak(spikes: Tensor, weight: Tensor) -> Tensor:
    """The diagonal is each neuron's leak. With nothing else, the layer has no recurrent weights."""
    weight = weight.clone().fill_diagonal_(0)
    return linear(spikes, weight) if weight.any() else torch.zeros_like(spikes)


def _norse(module: Any, names: frozenset[str]) -> Kind | None:
    def through(*attributes: str) -> Callable[[Tensor], Tensor] | None:
        held = [name for name in attributes if hasattr(module, name)]
        if not held:
            return None
        return lambda x: functools.reduce(torch.add, [linear(x, getattr(module, name)) for name in held])

    kind = Kind(
        hidden=False, feed=through("input_weights"), feedback=through("recurrent_weights", "g_coupling")
    )
    if names & {"norse.SNN", "norse.SNNRecurrent"}:
        return kind._replace(leading=2, time_axis=0)
    cells = {"norse.SNNCell", "norse.SNNRecurrentCell", "norse.LILinearCell", "norse.CobaLIFCell"}
    return kind if names & cells else None


def _sinabs(module: Any, names: frozenset[str]) -> Kind | None:
    kind = Kind(multiple=True, always_counts=True, feedback=getattr(module, "rec_connect", None))
    if "sinabs.StatefulLayer" not in names:
        return None
    return kind if "sinabs.SqueezeMixin" in names else kind._replace(leading=2, time_axis=1)


def _jelly(module: Any, names: frozenset[str], method: str) -> Kind | None:
    if "spikingjelly.neuron" not in names:
        return None
    parallel = {"spikingjelly.PSN", "spikingjelly.MaskedPSN", "spikingjelly.SlidingPSN"}
    kind = Kind(multiple=True, mixes_time=bool(names & parallel))
    mode = getattr(module, "step_mode", "s") if method == "forward" else method[0]
    return kind._replace(leading=2, time_axis=0) if mode == "m" else kind
