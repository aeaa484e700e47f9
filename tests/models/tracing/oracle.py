"""The synapses of a whole model by autograd, with nothing from torchhgp.

Each neuron module must serve one layer, and batch and time must lead. Its spikes are cut from what came
before, so a gradient from one layer's current stops at the neurons that feed it.
"""

import math
from collections import defaultdict
from functools import partial

import numpy as np
import torch
import torch.nn.functional as F
from torch.overrides import TorchFunctionMode


class MaximaAsMeans(TorchFunctionMode):
    """Every element of a window can be its maximum, so a maximum is wired as a mean is."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), kwargs or {}
        if "max_pool" in name:
            function = getattr(F, name.replace("max", "avg"))
            kwargs = {key: each for key, each in kwargs.items() if key in ("stride", "padding", "ceil_mode")}
        return function(*args, **kwargs)


def synapses_by_autograd(model, example, shape, sizes):
    """`[pre, post]` over the input of `shape` and the modules that `sizes` names, in that order."""
    sizes = {"input": math.prod(shape), **sizes}
    currents, spikes = defaultdict(list), defaultdict(list, input=[example.clone().requires_grad_()])

    def note(name, module, arguments):
        currents[name].append(arguments[0].reshape(-1, sizes[name]).sum(0))

    def cut(name, module, arguments, returned):
        is_tuple = isinstance(returned, tuple)
        spikes[name].append(torch.rand_like(returned[0] if is_tuple else returned).requires_grad_())
        return (spikes[name][-1].clone(), *returned[1:]) if is_tuple else spikes[name][-1].clone()

    for name in list(sizes)[1:]:
        model.get_submodule(name).register_forward_pre_hook(partial(note, name))
        model.get_submodule(name).register_forward_hook(partial(cut, name))
    model.eval()
    with MaximaAsMeans():
        model(spikes["input"][0].clone())

    leaves = [leaf for name in sizes for leaf in spikes[name]]
    columns = [np.zeros(sum(sizes.values()), bool)] * sizes["input"]
    for current in torch.cat([sum(currents[name]) for name in list(sizes)[1:]]):
        found = iter(torch.autograd.grad(current, leaves, retain_graph=True, materialize_grads=True))
        reached = [
            sum(next(found).abs().reshape(-1, n).sum(0) for _ in spikes[of]) for of, n in sizes.items()
        ]
        columns.append(torch.cat(reached).numpy() > 0)
    return np.stack(columns, 1)
