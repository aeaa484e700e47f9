"""Train a small snnTorch network, map it for SpiNNaker, and run it in a PyNN back end.

    python examples/run_in_pynn.py                  # NEST: pip install PyNN nest-simulator
    python examples/run_in_pynn.py spynnaker.pyNN   # whatever board your sPyNNaker is set to

The task is to tell which of four groups of inputs is the busiest. The virtual board of sPyNNaker maps the
network but simulates nothing, so it gives no spikes.
"""

import importlib
import sys
from collections import OrderedDict

import snntorch as snn
import torch
from snntorch import utils
from torch import nn

import torchhgp

INPUTS, HIDDEN, CLASSES, STEPS = 64, 300, 4, 20


def samples(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Spikes [steps, batch, inputs], and their labels."""
    labels = torch.randint(CLASSES, (count,))
    is_busy = torch.arange(INPUTS) % CLASSES == labels[:, None]
    return torch.where(is_busy, 0.3, 0.1).expand(STEPS, -1, -1).bernoulli(), labels


def network() -> nn.Module:
    """One step a call. PyNN's standard cells reset to a value, so these neurons are trained that way."""
    layers = OrderedDict(
        to_hidden=nn.Linear(INPUTS, HIDDEN),
        hidden=snn.Leaky(beta=0.8, reset_mechanism="zero", init_hidden=True),
        to_output=nn.Linear(HIDDEN, CLASSES),
        output=snn.Leaky(beta=0.8, reset_mechanism="zero", init_hidden=True),
    )
    return nn.Sequential(layers)


def output_spikes(model: nn.Module, spikes: torch.Tensor) -> torch.Tensor:
    utils.reset(model)
    return torch.stack([model(step) for step in spikes])


def train(model: nn.Module) -> None:
    optimiser = torch.optim.Adam(model.parameters(), lr=2e-3)
    for _ in range(40):
        spikes, labels = samples(32)
        optimiser.zero_grad()
        nn.functional.cross_entropy(output_spikes(model, spikes).sum(0), labels).backward()
        optimiser.step()


def main() -> None:
    sim = importlib.import_module(sys.argv[1] if len(sys.argv) > 1 else "pyNN.nest")
    torch.manual_seed(0)
    model = network()
    train(model)
    result = torchhgp.partition(model, "spinnaker1", example_inputs=samples(8)[0], time_axis=0)
    print(result, end="\n\n")

    spikes, labels = samples(1)
    sim.setup(timestep=1.0, spike_precision="on_grid")  # Only NEST reads the second.
    populations = result.program().to_pynn(sim, inputs=spikes[:, 0])
    sim.run(populations.duration)
    found = populations.spikes()["output"]
    sim.end()

    with torch.no_grad():
        wanted = output_spikes(model, spikes)[:, 0]
    print(f"The label is {labels.item()}.")
    print(f"Spikes of each class in the model: {wanted.sum(0).int().tolist()}")
    print(f"Spikes of each class in PyNN:      {found.sum(0).int().tolist()}")
    print(f"The model's spikes that come in the same step: {(found * wanted).sum() / wanted.sum():.0%}")


if __name__ == "__main__":
    main()
