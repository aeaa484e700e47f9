"""Partition a recurrent network that is written in plain PyTorch, with a neuron class of its own.

Its neurons form hidden clusters in shuffled order, which the partition finds.
"""

import torch
from torch import nn

import torchhgp

INPUTS, NEURONS, CLUSTERS = 32, 512, 8
CORE = torchhgp.Constraints(max_size=72, max_inbound=256)


class LeakyNeurons(nn.Module):
    def forward(self, current: torch.Tensor, voltage: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        voltage = 0.9 * voltage + current
        spikes = (voltage > 1).float()
        return spikes, voltage * (1 - spikes)


class Reservoir(nn.Module):
    def __init__(self, clusters: torch.Tensor) -> None:
        super().__init__()
        chances = torch.where(clusters[:, None] == clusters, 0.3, 0.002)
        self.feed = nn.Parameter(torch.rand(INPUTS, NEURONS) * (torch.rand(INPUTS, NEURONS) < 0.1))
        self.back = nn.Parameter(0.1 * torch.randn(NEURONS, NEURONS) * chances.bernoulli())
        self.reservoir = LeakyNeurons()

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Spike counts [batch, neurons] from spikes [time, batch, inputs]."""
        spikes = voltage = counts = torch.zeros(inputs.shape[1], NEURONS)
        for step in inputs:
            spikes, voltage = self.reservoir(step @ self.feed + spikes @ self.back, voltage)
            counts = counts + spikes
        return counts


def main() -> None:
    torch.manual_seed(0)
    clusters = torch.randperm(NEURONS) % CLUSTERS
    spikes = (torch.rand(50, 8, INPUTS) < 0.1).float()
    graph = torchhgp.from_module(Reservoir(clusters), spikes, neuron_types=LeakyNeurons, external_inputs=True)
    result = torchhgp.partition(graph, CORE)
    print(result, end="\n\n")

    cores = result.by_population()["reservoir"]
    together = sum(int(cores[clusters == each].bincount().max()) for each in range(CLUSTERS))
    print(f"Neurons on the main core of their cluster: {together / NEURONS:.0%}")


if __name__ == "__main__":
    main()
