"""Small models for the tests of programs, and the ways to map them and to compare their spikes."""

import itertools
import warnings

import numpy as np
import torch
from torch import nn

import torchhgp
from tests.program.cells import CELLS

STEPS, BATCH = 12, 2
SMALL_CORES = torchhgp.Constraints(max_size=30)


class Net(nn.Module):
    """A model whose forward is the function `run(model, x)`."""

    def __init__(self, run, **modules):
        super().__init__()
        self.run = run
        for name, module in modules.items():
            setattr(self, name, module)

    def forward(self, x):
        return self.run(self, x)


class Own(nn.Module):
    """Leaky neurons of no framework, which take all steps at once and state their parameters."""

    def __init__(self, decay=0.75, threshold=0.25, subtracts=False):
        super().__init__()
        self.decay, self.threshold, self.subtracts = decay, threshold, subtracts

    def forward(self, currents):
        voltage, spikes = 0, []
        for current in currents:
            voltage = self.decay * voltage + current
            spikes.append((voltage > self.threshold).float())
            voltage = voltage - spikes[-1] * (self.threshold if self.subtracts else voltage)
        return torch.stack(spikes)

    def torchhgp_neuron(self):
        reset = {"reset": "subtract", "reset_value": self.threshold} if self.subtracts else {}
        return {"voltage_decay": self.decay, "threshold": self.threshold, **reset}


def spikes(*shape, steps=STEPS):
    return (torch.rand(steps, BATCH, *shape) < 0.4).float()


def each_step(layer, x):
    """Apply a layer that takes one leading axis to [steps, batch, ...]."""
    return layer(x.flatten(0, 1)).unflatten(0, x.shape[:2])


def delayed(x, steps):
    return torch.cat([torch.zeros_like(x[:steps]), x[:-steps]])


def two_layers(first=None, second=None):
    first, second = first or Own(), second or Own()
    run = lambda m, x: m.second(m.b(m.first(m.a(x))))  # noqa: E731
    return Net(run, a=nn.Linear(20, 40), first=first, b=nn.Linear(40, 6), second=second)


def mapped(model, example, limits=SMALL_CORES, **options):
    """The partition of a model that takes [steps, batch, ...] whole. The search is not what is tested."""
    options = {"sequence_axis": 0, "batch_axis": 1} | options
    return torchhgp.partition(model.eval(), limits, example_inputs=example, preset="fast", **options)


@torch.no_grad()
def outputs_of(model, inputs, names):
    """What the named modules put out, in the model's first run. Reading it leaves it at rest."""
    seen = {}
    for name in names:
        model.get_submodule(name).register_forward_hook(lambda _, __, out, key=name: seen.update({key: out}))
    model(inputs)
    return seen


def assert_same_outputs(found, right):
    """A cell in a wrapper of `cells.py` has the population `<name>.cell`."""
    assert any(each.any() for each in right.values()), "the case itself is silent"
    for name, wanted in right.items():
        torch.testing.assert_close(found.get(name, found.get(f"{name}.cell")), wanted, rtol=1e-4, atol=1e-4)


def assert_same_spikes(model, shape, names, limits=SMALL_CORES, **options):
    """The program gives the model's outputs on inputs that are new, and longer than the example."""
    program = mapped(model, spikes(*shape), limits, **options).program()
    unseen = spikes(*shape, steps=STEPS + 5)
    assert_same_outputs(program.run(unseen), outputs_of(model, unseen, names))
    return program


class RandomNetwork(nn.Module):
    """Convolutions and then dense layers, with random cells, pooling, normalisation, skips and delays."""

    def __init__(self, rng):
        super().__init__()
        self.input_shape = shape = (int(rng.integers(1, 3)), *map(int, rng.integers(5, 9, 2)))
        self.pooling = str(rng.choice(["fold", "neurons"]))
        self.blocks = nn.ModuleList()
        for is_convolution in [True] * rng.integers(0, 3) + [False] * rng.integers(1, 3):
            block = _Block(rng, shape, is_convolution, may_take_maximum=self.pooling == "neurons")
            self.blocks.append(block)
            shape = block.shape
        self.names = [f"blocks.{at}.neurons" for at in range(len(self.blocks))]
        self.is_recurrent = any(each.is_recurrent for each in self.blocks)

    def forward(self, x):
        for block in self.blocks:
            x = block(x)
        return x


class _Block(nn.Module):
    def __init__(self, rng, shape, is_convolution, may_take_maximum):
        super().__init__()
        self.layers = nn.Sequential()
        if len(shape) == 3 and min(shape[1:]) >= 4 and rng.random() < 0.6:
            self.layers.append(_random_pooling(rng, may_take_maximum))
        if is_convolution:
            groups = shape[0] if rng.random() < 0.3 else 1
            channels = groups * int(rng.integers(2, 4))
            settings = {
                "stride": int(rng.choice([1, 1, 2])),
                "groups": groups,
                "bias": bool(rng.random() < 0.7),
            }
            self.layers.append(nn.Conv2d(shape[0], channels, 3, padding=1, **settings))
            norm = nn.BatchNorm2d(channels)
        else:
            self.layers.append(nn.Flatten())
            widths = [
                self.layers(torch.zeros(1, *shape)).shape[1],
                *rng.integers(6, 20, rng.choice([1, 1, 2])),
            ]
            self.layers.extend(
                nn.Linear(int(first), int(second)) for first, second in itertools.pairwise(widths)
            )
            norm = nn.BatchNorm1d(int(widths[-1]))
        self.shape = tuple(self.layers(torch.zeros(1, *shape)).shape[1:])
        if rng.random() < 0.5:
            norm.running_var.uniform_(0.1, 0.5)
            norm.running_mean.uniform_(-0.2, 0.1)
            norm.weight.data.uniform_(0.5, 1.5)
            self.layers.append(norm)
        self.skip = nn.Linear(int(np.prod(shape)), self.shape[0]) if not is_convolution else None
        self.delay = int(rng.choice([0, 0, 1, 3]))
        name = str(rng.choice([each for each in CELLS if not is_convolution or "Recurrent" not in each]))
        self.neurons = CELLS[name](rng, self.shape)
        self.is_recurrent = "Recurrent" in name or " R" in name

    def forward(self, x):
        currents = each_step(self.layers, x)
        if self.delay and self.skip is None:
            currents = delayed(currents, self.delay)
        elif self.delay:
            currents = currents - delayed(self.skip(x.flatten(2)), self.delay) / 2
        return self.neurons(currents + 0.05)


def _random_pooling(rng, may_take_maximum):
    kinds = [
        nn.AvgPool2d(2),
        nn.AvgPool2d(3, 2, padding=1, count_include_pad=bool(rng.random() < 0.5)),
        nn.AvgPool2d(2, ceil_mode=True),
        nn.AdaptiveAvgPool2d(3),
    ]
    if may_take_maximum:
        kinds += [nn.MaxPool2d(2), nn.MaxPool2d(3, 2, padding=1)]
    return kinds[rng.integers(len(kinds))]


def random_program(seed):
    """A random network, and its program under random limits."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    model = RandomNetwork(rng)
    splits = not model.is_recurrent and rng.random() < 0.6  # A loop has no time for relays.
    limits = torchhgp.Constraints(
        max_size=int(rng.integers(20, 120)), max_inbound=int(rng.integers(7, 40)) if splits else None
    )
    options = {"pooling": model.pooling, "external_inputs": bool(rng.random() < 0.4), "split": bool(splits)}
    options |= {"linear": str(rng.choice(["fold", "neurons"])), "zeros": str(rng.choice(["cut", "keep"]))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(never spiked|silent|Multiplying out)")
        result = mapped(model, spikes(*model.input_shape), limits, **options)
    return model, result, result.program()
