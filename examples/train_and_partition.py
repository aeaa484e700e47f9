"""Train a small snnTorch CNN, and count the spike packets that measured rates save.

The task is to tell the direction of a noisy bar. Each mapping is scored on samples that it has not seen.
"""

from collections import OrderedDict

import snntorch as snn
import torch
from snntorch import utils
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import torchhgp

SIDE, STEPS, DIRECTIONS = 16, 8, 4
CORE = torchhgp.Constraints(max_size=128, max_inbound=512)


def bars(count: int) -> DataLoader:
    """Batches of spikes [batch, time, 1, side, side], with their labels."""
    labels = torch.randint(DIRECTIONS, (count,))
    angles = (labels * torch.pi / DIRECTIONS).view(-1, 1, 1)
    rows, columns = torch.meshgrid(2 * [torch.arange(SIDE) - (SIDE - 1) / 2], indexing="ij")
    across = rows * angles.cos() - columns * angles.sin() + torch.randn(count, 1, 1)
    is_lit = (across.abs() < 1) & (rows.hypot(columns) < SIDE / 3)
    chances = torch.where(is_lit, 0.7, 0.01)[:, None, None].expand(-1, STEPS, -1, -1, -1)
    return DataLoader(TensorDataset(chances.bernoulli(), labels), batch_size=32)


def network() -> nn.Module:
    """One step a call."""
    layers = OrderedDict(
        conv1=nn.Conv2d(1, 6, 3, padding=1, bias=False),
        lif1=snn.Leaky(beta=0.8, threshold=0.5, init_hidden=True),
        conv2=nn.Conv2d(6, 8, 4, stride=2, padding=1, bias=False),
        lif2=snn.Leaky(beta=0.8, threshold=0.5, init_hidden=True),
        pool=nn.AvgPool2d(2),
        flatten=nn.Flatten(),
        readout=nn.Linear(8 * (SIDE // 4) ** 2, DIRECTIONS),
    )
    return nn.Sequential(layers)


def votes(model: nn.Module, spikes: torch.Tensor) -> torch.Tensor:
    utils.reset(model)
    return torch.stack([model(step) for step in spikes.unbind(1)]).sum(0)


def train(model: nn.Module, batches: DataLoader) -> None:
    optimiser = torch.optim.Adam(model.parameters(), lr=5e-3)
    for spikes, labels in batches:
        optimiser.zero_grad()
        nn.functional.cross_entropy(votes(model, spikes), labels).backward()
        optimiser.step()


def main() -> None:
    torch.manual_seed(0)
    model, seen, unseen = network(), bars(1024), bars(256)
    train(model, seen)
    with torch.no_grad():
        right = torch.cat([votes(model, spikes).argmax(1) == labels for spikes, labels in unseen])
    print(f"Accuracy on unseen samples: {right.float().mean():.0%}\n")

    measured = torchhgp.partition(model, CORE, example_inputs=seen, time_axis=1)
    print(measured, end="\n\n")
    mappings = {
        "cores filled in order": torchhgp.baselines.one_pass(measured.graph, CORE),
        "unit rates": torchhgp.partition(model, CORE, example_inputs=seen, time_axis=1, rates=1),
        "measured rates": measured,
    }

    graph = torchhgp.from_module(model, unseen, time_axis=1)
    packets = {
        name: torchhgp.evaluate(graph, each.assignment, CORE).connectivity for name, each in mappings.items()
    }
    print(f"{'mapping':<22}{'cores':>6}{'packets a step':>16}{'saved by measured rates':>25}")
    for name, each in mappings.items():
        saved = 1 - packets["measured rates"] / packets[name]
        print(f"{name:<22}{each.num_parts:>6}{packets[name]:>16.1f}{saved:>25.0%}")


if __name__ == "__main__":
    main()
