"""Run a spiking CNN on SANA-FE's model of Loihi, under our mapping and under one-pass.

    python examples/simulate_on_loihi.py [NETWORK.nir] [--steps N]

NETWORK.nir is a chain of convolution, pooling and linear layers between IF neurons, such as the NIR
paper's cnn_sinabs.nir. Without it, a network of that shape and size is built with random weights.
The script fails unless the simulator counts exactly the packets that its spikes predict. It needs the
"sanafe" extra.
"""

import argparse
import contextlib
import io
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import nir
import numpy as np
import sanafe
import torch
from torch.nn import functional

import torchhgp


class Run(NamedTuple):
    spikes: np.ndarray  # of each neuron
    packets: int
    joules: dict[str, float]


def random_network(side: int = 34) -> nir.NIRGraph:
    """At the default `side`: 11,282 neurons and 1,122,848 synapses."""
    generator = np.random.default_rng(0)

    def weights(*shape: int) -> np.ndarray:
        return generator.normal(0, np.prod(shape[1:]) ** -0.5, shape)

    def convolution(inputs: int, outputs: int, side: int, kernel: int = 3, stride: int = 1) -> nir.Conv2d:
        return nir.Conv2d(
            (side, side), weights(outputs, inputs, kernel, kernel), stride, 1, 1, 1, np.zeros(outputs)
        )

    def neurons(*shape: int) -> nir.IF:
        return nir.IF(r=np.ones(shape), v_threshold=np.ones(shape))

    def pool() -> nir.SumPool2d:
        return nir.SumPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0]))

    wide = side // 2 - 1
    half, quarter = wide // 2, wide // 4
    return nir.NIRGraph.from_list(
        *(convolution(2, 16, side, kernel=5, stride=2), neurons(16, wide, wide)),
        *(convolution(16, 16, wide), neurons(16, wide, wide), pool()),
        *(convolution(16, 8, half), neurons(8, half, half), pool()),
        nir.Flatten(np.array([8, quarter, quarter]), start_dim=0),
        *(nir.Linear(weights(256, 8 * quarter**2)), neurons(256)),
        *(nir.Linear(weights(10, 256)), neurons(10)),
    )


def chain(network: nir.NIRGraph) -> Iterator[tuple[str, nir.NIRNode]]:
    """The nodes from the input to the output."""
    following = dict(network.edges)
    if not len(following) == len(network.edges) == len(network.nodes) - 1:
        sys.exit("This example takes a chain of layers, with no branch and no loop.")
    name = next(iter(network.inputs))
    while name in following:
        yield name, network.nodes[name]
        name = following[name]


def apply(node: nir.NIRNode, signals: torch.Tensor) -> torch.Tensor:
    """What a linear node makes of a batch of `signals`."""
    if np.any(getattr(node, "bias", 0)):
        sys.exit("This example takes layers with no bias.")
    if isinstance(node, nir.Conv2d):
        stride, padding, dilation = (
            np.ravel(each).tolist() for each in (node.stride, node.padding, node.dilation)
        )
        kernel = torch.tensor(node.weight).float()
        return functional.conv2d(signals, kernel, None, stride, padding, dilation, int(node.groups))
    if isinstance(node, nir.SumPool2d):
        size, stride, padding = (
            np.ravel(each).tolist() for each in (node.kernel_size, node.stride, node.padding)
        )
        return functional.avg_pool2d(signals, size, stride, padding, divisor_override=1)
    if isinstance(node, nir.Flatten):
        return signals.flatten(1)
    if isinstance(node, nir.Linear | nir.Affine):
        return signals @ torch.tensor(node.weight).float().T
    sys.exit(f"This example does not simulate {type(node).__name__} nodes.")


def strengths_of(network: nir.NIRGraph, graph: torchhgp.Hypergraph) -> Callable[..., np.ndarray]:
    """The weights of synapses, found by sending one spike from each neuron to the next layer."""
    matrices, sender, signals = [], None, torch.empty(0)
    for name, node in chain(network):
        if not isinstance(node, nir.Input | nir.IF):
            signals = apply(node, signals)
            continue
        layer = graph.populations[name]
        if sender is not None:
            # In units of the threshold, so that every neuron fires at 1.
            matrices.append((sender, layer, signals.flatten(1).numpy() * np.ravel(node.r / node.v_threshold)))
        sender, signals = layer, torch.eye(len(layer.nodes)).reshape(-1, *layer.shape)

    def strengths(pre: np.ndarray, post: np.ndarray) -> np.ndarray:
        values = np.zeros(len(pre))
        for sender, receiver, matrix in matrices:
            here = (pre >= sender.start) & (pre < sender.stop)
            values[here] = matrix[pre[here] - sender.start, post[here] - receiver.start]
        return values

    return strengths


def stimulus(shape: tuple[int, ...]) -> np.ndarray:
    """A steady current for each input: a bright ring, like a written 0, on a faint ground."""
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape[-2:]), indexing="ij")
    ring = np.exp(-(((np.hypot(rows, 1.4 * columns) - 0.6) / 0.15) ** 2))
    return np.broadcast_to(0.04 + 0.4 * ring, shape).ravel()


def simulate(result: torchhgp.Partition, strengths: Callable[..., np.ndarray], steps: int) -> Run:
    architecture, layers = sanafe.load_loihi(), result.graph.populations
    network = result.to_sanafe(architecture, strengths=strengths)
    for position, (name, layer) in enumerate(layers.items()):
        currents = stimulus(layer.shape) if position == 0 else np.zeros(len(layer.nodes))
        for neuron, current in zip(network.groups[name].neurons, currents.tolist(), strict=True):
            neuron.set_attributes(model_attributes={"threshold": 1.0, "bias": current})
    chip = sanafe.SpikingChip(architecture)
    chip.load(network)
    with contextlib.redirect_stdout(io.StringIO()):  # its count of steps
        found = chip.sim(steps, timing_model="simple", spike_trace=True)
    fired = [
        layers[each.group_name].start + each.neuron_offset for step in found["spike_trace"] for each in step
    ]
    return Run(np.bincount(fired, minlength=result.graph.num_nodes), found["packets_sent"], found["energy"])


def predicted_packets(result: torchhgp.Partition, spikes: np.ndarray) -> tuple[int, int]:
    """All packets, and those that leave a core. A spike sends one to each core with a target of it."""
    graph, cores = result.graph, result.assignment.numpy()
    senders, targets = graph.sources.col_indices().numpy(), graph.destinations
    reached = np.zeros((graph.num_nodes, result.num_parts), bool)
    reached[senders.repeat(targets.crow_indices().diff()), cores[targets.col_indices()]] = True
    packets = int(spikes @ reached.sum(axis=1))
    return packets, packets - int(spikes @ reached[np.arange(graph.num_nodes), cores])


def compare(network: nir.NIRGraph, steps: int) -> bool:
    """Print a row for each mapping. True if every packet count is as predicted."""
    graph = torchhgp.from_nir(network)
    strengths = strengths_of(network, graph)
    mappings = {
        "one-pass": torchhgp.baselines.one_pass(graph, "loihi1"),
        "torchhgp": torchhgp.partition(graph, "loihi1"),
    }
    print(f"{graph.num_nodes:,} neurons, {graph.num_synapses:,} synapses, {steps} steps")
    headings = ("cores", "spikes", "packets", "predicted", "between cores", "network uJ", "total uJ")
    print(f"{'mapping':<10}", *(f"{heading:>13}" for heading in headings))
    exact = True
    for name, result in mappings.items():
        run = simulate(result, strengths, steps)
        predicted, leaving = predicted_packets(result, run.spikes)
        counts = (result.num_parts, run.spikes.sum(), run.packets, predicted, leaving)
        energies = (f"{run.joules[kind] * 1e6:>13.1f}" for kind in ("network", "total"))
        print(f"{name:<10}", *(f"{count:>13,}" for count in counts), *energies)
        exact &= run.packets == predicted
    return exact


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network", nargs="?", metavar="NETWORK.nir")
    parser.add_argument("--steps", type=int, default=100, metavar="N")
    options = parser.parse_args()
    network = nir.read(options.network, type_check=False) if options.network else random_network()
    if not compare(network, options.steps):
        sys.exit("The simulator's packet count is not the predicted one.")


if __name__ == "__main__":
    main()
