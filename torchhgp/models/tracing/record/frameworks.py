"""The neuron classes of snnTorch, Norse, SpikingJelly and Sinabs, known by name so that none is imported."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

FRAMEWORKS = ("snntorch.", "norse.", "spikingjelly.", "sinabs.", "torch.")  # prefixes of Python modules
GATED_LAYERS = (nn.LSTM, nn.GRU, nn.LSTMCell, nn.GRUCell)
GATED_NEURONS = {"snntorch.SLSTM", "snntorch.SConv2dLSTM"}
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

TensorFunction = Callable[[Tensor], Tensor]


class NeuronTraits(NamedTuple):
    """How a known class of neurons is wired. Whatever else it computes stays within each neuron."""

    leading_axes: int | None = 1  # the number of batch and time axes. None for an activation, which takes any
    time_axis: int | None = None
    holds_state: bool = True  # whether the module keeps its state when it is handed none
    may_count: bool = False  # whether an output of 3 can mean three spikes
    always_counts: bool = False  # whether 3 means three spikes even if the output never varies
    is_threshold: bool = False  # whether it is an activation that gives spikes
    has_inhibition: bool = False  # whether the neurons along axis 1 inhibit each other
    input_weights: TensorFunction | None = None  # applies the module's own weights to its input
    recurrent_weights: TensorFunction | None = None  # applies its own weights to one step's spikes
    mixes_time: bool = False  # whether it has weights over time, which are no synapses

    @property
    def is_activation(self) -> bool:
        return self.leading_axes is None


def traits_of(module: nn.Module, method: str = "forward") -> NeuronTraits | None:
    """The traits of a known neuron or activation when it is called through `method`. None for any other."""
    names = class_names(module)
    is_threshold = "spikingjelly.SurrogateFunctionBase" in names
    if "sinabs.NeuromorphicReLU" in names:
        return NeuronTraits(leading_axes=None, holds_state=False, may_count=True, always_counts=True)
    if is_threshold or isinstance(module, ACTIVATIONS):
        return NeuronTraits(leading_axes=None, holds_state=False, is_threshold=is_threshold)
    return (
        _snntorch_traits(module, names)
        or _norse_traits(module, names)
        or _sinabs_traits(module, names)
        or _spikingjelly_traits(module, names, method)
    )


def is_gated(module: nn.Module) -> bool:
    """Whether `module` is a recurrent layer whose gates are hidden inside it."""
    return isinstance(module, GATED_LAYERS) or bool(class_names(module) & GATED_NEURONS)


def plain_equivalent(module: Any) -> TensorFunction | None:
    """For a known layer whose own arithmetic cannot be followed, a plain function with the same synapses."""
    names = class_names(module)
    if "sinabs.SpikingMaxPooling2dLayer" in names:
        return lambda x: module.pool(x if module.pad is None else module.pad(x))
    if "spikingjelly.DropConnectLinear" in names:
        return lambda x: linear(x, module.weight)
    if names & {"torch.FakeQuantizeBase", "torch.ObserverBase"}:
        return lambda x: x
    return None


def reset_state(module: Any) -> None:
    """Put one module's state at rest. The frameworks' own functions for this reach other models too."""
    names = class_names(module)
    if "spikingjelly.MemoryModule" in names:
        module._memories.update(copy.deepcopy(module._memories_rv))
    elif "sinabs.StatefulLayer" in names:
        for name, state in module.named_buffers(recurse=False):
            setattr(module, name, torch.zeros_like(state))
    elif "snntorch.SpikingNeuron" in names and hasattr(module, "reset_mem"):
        module.reset_mem()


def class_names(module: nn.Module) -> frozenset[str]:
    """`package.Class` for its class and bases, and `spikingjelly.neuron` for any class of that subpackage."""
    cls: type = type(module)
    return _class_names(cls)


@functools.lru_cache(maxsize=1024)
def _class_names(cls: type) -> frozenset[str]:
    names = set()
    for base in cls.__mro__:
        package, *subpackages = base.__module__.split(".")
        names.add(f"{package}.{base.__name__}")
        if package == "spikingjelly" and "neuron" in subpackages:
            names.add("spikingjelly.neuron")
    return frozenset(names)


def _snntorch_traits(module: Any, names: frozenset[str]) -> NeuronTraits | None:
    sequence_layer = NeuronTraits(leading_axes=2, time_axis=0, holds_state=False)
    if "snntorch.LeakyParallel" in names:
        return sequence_layer._replace(
            input_weights=lambda x: linear(x, module.rnn.weight_ih_l0),
            recurrent_weights=lambda spikes: _off_diagonal_product(spikes, module.rnn.weight_hh_l0),
        )
    if "snntorch.StateLeaky" in names:
        return sequence_layer._replace(input_weights=getattr(module, "linear", None), mixes_time=True)
    if "snntorch.SpikingNeuron" in names:
        return NeuronTraits(
            recurrent_weights=getattr(module, "recurrent", None),
            has_inhibition=getattr(module, "inhibition", False),
        )
    return None


def _off_diagonal_product(spikes: Tensor, weight: Tensor) -> Tensor:
    """Apply recurrent weights without their diagonal, which is each neuron's leak and no synapse."""
    weight = weight.clone().fill_diagonal_(0)
    return linear(spikes, weight) if weight.any() else torch.zeros_like(spikes)


def _norse_traits(module: Any, names: frozenset[str]) -> NeuronTraits | None:
    is_sequence_layer = bool(names & {"norse.SNN", "norse.SNNRecurrent"})
    cells = {"norse.SNNCell", "norse.SNNRecurrentCell", "norse.LILinearCell", "norse.CobaLIFCell"}
    if not is_sequence_layer and not names & cells:
        return None
    traits = NeuronTraits(
        holds_state=False,
        input_weights=_sum_of_products(module, "input_weights"),
        recurrent_weights=_sum_of_products(module, "recurrent_weights", "g_coupling"),
    )
    return traits._replace(leading_axes=2, time_axis=0) if is_sequence_layer else traits


def _sum_of_products(module: nn.Module, *attributes: str) -> TensorFunction | None:
    """A function that applies those of the named weight matrices that `module` has, if it has any."""
    held = [name for name in attributes if hasattr(module, name)]
    if not held:
        return None
    return lambda x: functools.reduce(torch.add, [linear(x, getattr(module, name)) for name in held])


def _sinabs_traits(module: Any, names: frozenset[str]) -> NeuronTraits | None:
    if "sinabs.StatefulLayer" not in names:
        return None
    recurrent_weights = getattr(module, "rec_connect", None)
    traits = NeuronTraits(may_count=True, always_counts=True, recurrent_weights=recurrent_weights)
    has_one_leading_axis = "sinabs.SqueezeMixin" in names  # which holds both batch and time
    return traits if has_one_leading_axis else traits._replace(leading_axes=2, time_axis=1)


def _spikingjelly_traits(module: Any, names: frozenset[str], method: str) -> NeuronTraits | None:
    if "spikingjelly.neuron" not in names:
        return None
    parallel_neurons = {"spikingjelly.PSN", "spikingjelly.MaskedPSN", "spikingjelly.SlidingPSN"}
    traits = NeuronTraits(may_count=True, mixes_time=bool(names & parallel_neurons))
    if method == "forward":
        is_multi_step = getattr(module, "step_mode", "s") == "m"
    else:
        is_multi_step = method == "multi_step_forward"
    return traits._replace(leading_axes=2, time_axis=0) if is_multi_step else traits
