"""Short ways to write models."""

import torch
from torch import nn


class Function(nn.Module):
    """Calls `function(*inputs, *layers)`."""

    def __init__(self, function, *layers):
        super().__init__()
        self.function, self.layers = function, nn.ModuleList(layers)

    def forward(self, *inputs):
        return self.function(*inputs, *self.layers)


class Spike(torch.autograd.Function):
    @staticmethod
    def forward(context, voltage):
        spikes = torch.zeros_like(voltage)
        spikes[voltage > 0] = 1.0
        return spikes


class OwnNeuron(nn.Module):
    """One step a call, with its state inside."""

    def __init__(self):
        super().__init__()
        self.voltage = 0.0

    def forward(self, current):
        self.voltage = 0.9 * self.voltage + current
        spikes = Spike.apply(self.voltage - 0.5)
        self.voltage = self.voltage * (1 - spikes)
        return spikes


class Looping(nn.Module):
    """A neuron that walks along `axis`."""

    def __init__(self, axis=0, height=1.0):
        super().__init__()
        self.axis, self.height = axis, height

    def forward(self, x):
        voltage, outputs = 0, []
        for current in x.unbind(self.axis):
            voltage = 0.9 * voltage + current
            spikes = (voltage > 0.3).to(x.dtype)
            voltage = voltage * (1 - spikes)
            outputs.append(spikes * self.height)
        return torch.stack(outputs, self.axis)


class Threshold(nn.Module):
    def forward(self, voltage):
        return (voltage > 0.3).to(voltage.dtype)


def spikes(*shape, rate=0.3):
    return (torch.rand(shape) < rate).float()


def exciting(inputs, outputs):
    """A layer that makes its neurons fire in some steps, and has no weight near zero."""
    layer = nn.Linear(inputs, outputs, bias=False)
    nn.init.uniform_(layer.weight, 0.03, 0.15)
    return layer


def over_time(x, *layers):
    return torch.stack([nn.Sequential(*layers)(step) for step in x])
