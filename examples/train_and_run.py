"""Train a small snnTorch CNN, map it onto Loihi's cores, and classify with the mapped network.

The task is to tell the direction of a noisy bar. The model, the program of its cores and SANA-FE's simulated
Loihi all see the same unseen samples. The last of these needs `pip install sanafe`.
"""

import contextlib
import importlib.util
import io
from collections import OrderedDict

import snntorch as snn
import torch
from snntorch import utils
from torch import nn

import torchhgp

SIDE, STEPS, DIRECTIONS = 8, 12, 4
TRAINING_BATCHES, UNSEEN_SAMPLES = 30, 12
CHIP = torchhgp.Chip("small cores", limits={"max_size": 48}, mesh=torchhgp.Mesh(8, 4, cores_per_tile=4))


def bars(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Spikes [steps, batch, 1, side, side], and their labels."""
    labels = torch.randint(DIRECTIONS, (count,))
    angles = (labels * torch.pi / DIRECTIONS).view(-1, 1, 1)
    rows, columns = torch.meshgrid(2 * [torch.arange(SIDE) - (SIDE - 1) / 2], indexing="ij")
    across = rows * angles.cos() - columns * angles.sin() + 0.7 * torch.randn(count, 1, 1)
    chances = torch.where(across.abs() < 1, 0.5, 0.1)[:, None]
    return chances.expand(STEPS, -1, -1, -1, -1).bernoulli(), labels


def network() -> nn.Module:
    """One step a call."""
    layers = OrderedDict(
        conv=nn.Conv2d(1, 6, 4, stride=2, padding=1),
        hidden=snn.Leaky(beta=0.8, threshold=0.5, init_hidden=True),
        flatten=nn.Flatten(),
        dense=nn.Linear(6 * (SIDE // 2) ** 2, DIRECTIONS),
        classes=snn.Leaky(beta=0.8, threshold=0.5, init_hidden=True),
    )
    return nn.Sequential(layers)


def model_counts(model: nn.Module, spikes: torch.Tensor) -> torch.Tensor:
    """The spikes of each class's neuron, as [batch, classes]."""
    utils.reset(model)
    return torch.stack([model(step) for step in spikes]).sum(0)


def train(model: nn.Module) -> None:
    optimiser = torch.optim.Adam(model.parameters(), lr=1e-2)
    for _ in range(TRAINING_BATCHES):
        spikes, labels = bars(32)
        optimiser.zero_grad()
        nn.functional.cross_entropy(model_counts(model, spikes), labels).backward()
        optimiser.step()


def sanafe_counts(program, spikes: torch.Tensor) -> torch.Tensor:
    """The same counts from the simulator. Each sample gets a network of its own, which starts at rest."""
    import sanafe

    chip = sanafe.SpikingChip(sanafe.load_loihi())
    counts = torch.zeros(spikes.shape[1], DIRECTIONS)
    for sample, inputs in enumerate(spikes.unbind(1)):
        chip.load(program.to_sanafe(inputs=inputs), overwrite=True)
        with contextlib.redirect_stdout(io.StringIO()):
            trace = chip.sim(STEPS + program.latency, spike_trace=True)["spike_trace"]
        for fired in (each for step in trace for each in step if each.group_name == "classes"):
            counts[sample, fired.neuron_offset] += 1
    return counts


def main() -> None:
    torch.manual_seed(0)
    model = network()
    train(model)
    result = torchhgp.partition(model, CHIP, example_inputs=bars(16)[0], time_axis=0)
    program = result.place().program()
    print(program, end="\n\n")

    spikes, labels = bars(UNSEEN_SAMPLES)
    with torch.no_grad():
        counts = {"model": model_counts(model, spikes), "program": program.run(spikes)["classes"].sum(0)}
    if importlib.util.find_spec("sanafe"):
        counts["SANA-FE"] = sanafe_counts(program, spikes)
    print(f"{'':<10}{'accuracy':>9}{'output spikes':>15}{'samples as in the model':>25}")
    for name, each in counts.items():
        accuracy = (each.argmax(1) == labels).float().mean()
        same = int((each == counts["model"]).all(1).sum())
        print(f"{name:<10}{accuracy:>9.0%}{int(each.sum()):>15}{same:>25}")


if __name__ == "__main__":
    main()
