"""The time and energy of a step on SANA-FE's model of Loihi, under our mappings and under simple ones.

    python examples/time_on_loihi.py [FILE] [--cores N ...] [--steps N]

A NIR file is a chain of layers, as simulate_on_loihi.py takes it, and runs with its own weights. Any other
graph file, or a list of synapses in a .txt, gives only the wiring: each neuron is driven at a rate of its
own. With no file, that wiring is a reservoir of 4,096 neurons. The search sees the first steps, and the
simulator times as many more. It needs the "sanafe" extra.
"""

import argparse
import contextlib
import dataclasses
import io
from typing import Any, NamedTuple

import nir
import numpy as np
import sanafe
from simulate_on_loihi import stimulus, strengths_of

import torchhgp
from torchhgp.constraints import resolve

THRESHOLD = 1024.0  # large, since the simulator rounds potentials to 64ths


class Network(NamedTuple):
    graph: torchhgp.Hypergraph
    strengths: Any  # for `to_sanafe`
    currents: np.ndarray  # of each neuron, as a share of the threshold


def reservoir(side: int = 64, fan_out: int = 32, reach: float = 3) -> torchhgp.Hypergraph:
    """Neurons on a torus that reach near ones, with shuffled ids."""
    generator = np.random.default_rng(1)
    cells, ids = np.arange(side * side).repeat(fan_out), generator.permutation(side * side)
    rows, columns = np.rint(generator.normal(np.divmod(cells, side), reach)).astype(int) % side
    return torchhgp.Hypergraph.from_synapses(ids[cells], ids[rows * side + columns])


def driven(graph: torchhgp.Hypergraph) -> Network:
    """Log-normal rates with a median of 0.04, which the synapses do not change."""
    currents = np.random.default_rng(0).lognormal(np.log(0.04), 1, graph.num_nodes)
    return Network(graph, 0.0, currents.clip(0.005, 0.5))


def trained(network: nir.NIRGraph) -> Network:
    graph = torchhgp.from_nir(network)
    strengths, inputs = strengths_of(network, graph), next(iter(graph.populations.values()))
    currents = np.zeros(graph.num_nodes)
    currents[inputs.start : inputs.stop] = stimulus(inputs.shape)
    return Network(graph, lambda pre, post: THRESHOLD * strengths(pre, post), currents)


def simulate(network: Network, mapping: Any, steps: int) -> tuple[np.ndarray, float, float]:
    """The spikes of the first `steps`, and the seconds and joules of each of as many more."""
    architecture = sanafe.load_loihi()
    exported = mapping.to_sanafe(architecture, strengths=network.strengths)
    firsts = {name: layer.start for name, layer in network.graph.populations.items()} or {"nodes": 0}
    for name, first in firsts.items():
        for neuron, current in zip(exported.groups[name].neurons, network.currents[first:].tolist()):
            neuron.set_attributes(model_attributes={"threshold": THRESHOLD, "bias": THRESHOLD * current})
    chip = sanafe.SpikingChip(architecture)
    chip.load(exported)
    with contextlib.redirect_stdout(io.StringIO()):  # its count of steps
        trace = chip.sim(steps, timing_model="simple", spike_trace=True)["spike_trace"]
        timed = chip.sim(steps, timing_model="detailed")
    spikes = np.zeros((steps, network.graph.num_nodes), bool)
    for step, fired in enumerate(trace):
        spikes[step, [firsts[each.group_name] + each.neuron_offset for each in fired]] = True
    return spikes, timed["sim_time"] / steps, timed["energy"]["total"] / steps


def compare(network: Network, counts: list[int], steps: int) -> None:
    """Every mapping is placed on the mesh in the same way."""
    spikes = simulate(network, torchhgp.partition(network.graph, "loihi1"), steps)[0]
    graph = network.graph.with_spikes(spikes)
    mappings = [("one-pass", torchhgp.baselines.one_pass(graph, "loihi1"))]
    mappings += [("connectivity", torchhgp.partition(graph, "loihi1"))]
    for cores in counts:
        limits = dataclasses.replace(resolve("loihi1"), max_parts=cores)
        mappings += [("round-robin", torchhgp.evaluate(graph, np.arange(graph.num_nodes) % cores, limits))]
        mappings += [("time", torchhgp.partition(graph, limits, objective="time"))]
    print(f"{graph.num_nodes:,} neurons, {graph.num_synapses:,} synapses")
    headings = "cores", "simulated us", "predicted us", "simulated uJ", "predicted uJ"
    print(f"{'mapping':<12}", *(f"{heading:>13}" for heading in headings))
    for name, result in mappings:
        if result.num_chips > 1:
            print(f"{name:<12} {result.num_parts:>13}  more than one chip")
            continue
        placement = result.place()
        _, seconds, joules = simulate(network, placement, steps)
        figures = (
            f"{each * 1e6:>13.2f}" for each in (seconds, placement.step_time, joules, placement.step_energy)
        )
        print(
            f"{name:<12} {result.num_parts:>13}",
            *figures,
            *["breaks a limit"] * (not result.valid),
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", nargs="?", metavar="FILE")
    parser.add_argument("--cores", type=int, nargs="+", default=[32, 128], metavar="N")
    parser.add_argument("--steps", type=int, default=100, metavar="N")
    options = parser.parse_args()
    if options.file and options.file.endswith(".nir"):
        network = trained(nir.read(options.file, type_check=False))
    elif options.file and options.file.endswith(".txt"):
        network = driven(torchhgp.load(options.file, format="csv"))
    else:
        network = driven(torchhgp.load(options.file) if options.file else reservoir())
    compare(network, options.cores, options.steps)


if __name__ == "__main__":
    main()
