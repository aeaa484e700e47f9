"""The synapses of a model by experiment: flip one neuron's spikes, and see whose input changes.

It shares nothing with the tracer. All neurons are clamped to a pattern, so no change passes a third neuron.
Sample 0 of a batch has the plain pattern, and sample n + 1 has neuron n flipped.
"""

import copy
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

# Maxima show a flip among zeros, products among ones, and mixtures of them need luck.
DENSITIES = (0, 1, 0.3, 0.7)


class Axes(NamedTuple):
    batch: int = 0
    time: int | None = None


def _arranged(tensor, axes):
    """[batch, time, neurons]."""
    if axes.time is None:
        return tensor.movedim(axes.batch, 0).reshape(tensor.shape[axes.batch], 1, -1)
    return tensor.movedim(axes, (0, 1)).reshape(tensor.shape[axes.batch], tensor.shape[axes.time], -1)


def _pattern(like, axes, start, density, draw):
    front = [each for each in axes if each is not None]
    shape = like.movedim(front, list(range(len(front)))).shape
    batch, steps, size = _arranged(like, axes).shape
    values = (torch.rand(steps, size, generator=draw) < density).repeat(batch, 1, 1)
    values[start + 1 + torch.arange(size), :, torch.arange(size)] ^= True
    return values.double().reshape(shape).movedim(list(range(len(front))), front).contiguous()


def synapses_by_flipping(model, example, layers, resetting=()):
    """`[pre, post]` over the neurons of `layers`, a dict from name to `Axes`.

    The first name is the input. Each other is a module whose argument is its neurons' input, or "" for
    the model's output. The `resetting` ones get their whole membrane, so their own spike is left out.
    """
    model, draw = copy.deepcopy(model).double().eval(), torch.Generator().manual_seed(0)
    first, *others = layers
    heard, starts, density = defaultdict(list), {}, 0

    def clamp(name, module, arguments, returned):
        heard[name].append(_arranged(arguments[0] if name else returned, layers[name]))
        return _pattern(returned, layers[name], starts[name], density, draw) if name and starts else None

    def run(inputs):
        heard.clear()
        state = {each: copy.copy(vars(each)) for each in model.modules()}
        with torch.no_grad(), torch.random.fork_rng():
            model(inputs)
        for each, attributes in state.items():
            vars(each).update(attributes)
            getattr(each, "reset", bool)()

    for name in others:
        model.get_submodule(name).register_forward_hook(partial(clamp, name))
    run(example.double())
    sizes = [_arranged(example, layers[first]).shape[2], *(heard[name][0].shape[2] for name in others)]
    starts.update(zip(layers, np.cumsum([0, *sizes]).tolist(), strict=False))
    total, shape = sum(sizes), list(example.shape)
    shape[layers[first].batch] = total + 1
    found = np.zeros((total, total), bool)
    for density in DENSITIES:
        run(_pattern(torch.empty(shape), layers[first], 0, density, draw))
        for name, size in zip(others, sizes[1:], strict=True):
            currents, own = torch.cat(heard[name], 1), slice(starts[name], starts[name] + size)
            found[:, own] |= ((currents[1:] - currents[:1]).abs() > 1e-11).any(1).numpy()
            if name in resetting:
                np.fill_diagonal(found[own, own], False)
    return found
