"""A spiking residual network, from its nn.Module to Loihi cores. It needs snnTorch.

python examples/residual_network.py
"""

import snntorch as snn
import torch
from torch import nn

import torchhgp

STEPS, SIDE, WIDTH = 8, 24, 32


def neurons() -> nn.Module:
    return snn.Leaky(beta=0.9, threshold=0.5, init_hidden=True)


class Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv2d(WIDTH, WIDTH, 3, padding=1) for _ in range(2))
        self.middle, self.last = neurons(), neurons()

    def forward(self, spikes: torch.Tensor) -> torch.Tensor:
        return self.last(self.second(self.middle(self.first(spikes))) + spikes)


def main() -> None:
    torch.manual_seed(0)
    stem = nn.Conv2d(2, WIDTH, 3, padding=1), neurons()
    head = nn.MaxPool2d(2), nn.Flatten(), nn.Linear(WIDTH * (SIDE // 2) ** 2, 10), neurons()
    model = nn.Sequential(*stem, Block(), *head)
    spikes = (torch.rand(STEPS, 2, 2, SIDE, SIDE) < 0.1).float()  # time, batch, channel, row, column

    # Each class hears the whole last layer, which is more than a core's 4,096 axons.
    try:
        torchhgp.partition(model, "loihi1", example_inputs=spikes, time_axis=0)
    except torchhgp.InfeasibleError as refusal:
        print(refusal, end="\n\n")

    result = torchhgp.partition(
        model, "loihi1", example_inputs=spikes, time_axis=0, pooling="neurons", split=True
    )
    print(result, end="\n\n")
    for name, parts in result.by_population().items():
        print(f"{name}: {parts.numel():,} neurons on {len(parts.unique())} cores")


if __name__ == "__main__":
    main()
