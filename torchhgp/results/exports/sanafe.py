"""Export a mapped network to the SANA-FE simulator."""

from typing import Any

from torchhgp.results.exports.synapses import Strengths, checked_strengths, listed_synapses
from torchhgp.results.extras import require_extra
from torchhgp.results.outcome import Outcome
from torchhgp.results.reports.formatting import free_name, printable

UNNAMED = "nodes"  # the one group of a graph with no populations


def sanafe_network(outcome: Outcome, architecture: Any, strengths: Strengths) -> Any:
    """A `sanafe.Network` with a group for each population, every synapse, and each neuron on its core."""
    sanafe = require_extra("sanafe", "sanafe", "Export to SANA-FE")
    # These two import sanafe.
    from torchhgp.results.exports.sanafe_cores import cores_of_parts
    from torchhgp.results.exports.sanafe_files import Network

    chip = sanafe.load_loihi() if architecture is None else architecture
    cores = cores_of_parts(outcome, chip, is_loihi=architecture is None)
    pre, post = listed_synapses(outcome.bundles, "SANA-FE")
    values = checked_strengths(strengths, pre, post)
    network = Network()
    neurons = []
    for name, count in group_sizes(outcome).items():
        neurons += network.create_neuron_group(name, count, log_spikes=True).neurons
    # SANA-FE takes neurons and synapses one at a time.
    for neuron, part in zip(neurons, outcome.parts.tolist(), strict=True):
        neuron.map_to_core(cores[part])
    for source, target, value in zip(pre.tolist(), post.tolist(), values.tolist(), strict=True):
        neurons[source].connect_to_neuron(neurons[target], {"weight": value})
    return network


def group_sizes(outcome: Outcome) -> dict[str, int]:
    """The size of each group, in the order of the nodes. Nodes outside populations get groups too."""
    groups: dict[str, int] = {}

    def add_unnamed(count: int) -> None:
        if count > 0:
            groups[free_name(UNNAMED, {*groups, *outcome.populations})] = count

    next_node = 0
    for name, layer in sorted(outcome.populations.items(), key=lambda item: item[1].start):
        add_unnamed(layer.start - next_node)
        if layer.nodes:
            groups[free_name(printable(name), groups)] = len(layer.nodes)
        next_node = layer.stop
    add_unnamed(len(outcome.parts) - next_node)
    return groups
