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


def over_time(x, *layers):
    return torch.stack([nn.Sequential(*layers)(step) for step in x])
