"""The wiring of any graph, with weights and a cell that the user chooses."""

import warnings
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.storage.rows import offsets_of
from torchhgp.results.exports.pynn.backends import require_backend
from torchhgp.results.exports.pynn.network import SYNAPSE_BYTES, PynnNetwork, PynnSynapses
from torchhgp.results.exports.synapses import Strengths, checked_strengths, listed_synapses
from torchhgp.results.outcome import Outcome
from torchhgp.runtime.memory import require_memory
from torchhgp.scoring.inputs import input_nodes, mixed_parts


def pynn_wiring(outcome: Outcome, sim: Any, strengths: Strengths, cell: Any) -> PynnNetwork:
    """A core of inputs becomes silent spike sources, and any other core a population of `cell`."""
    require_backend(sim)
    cell = _checked_cell(sim, cell)
    num_synapses = int(outcome.score.counts("max_synapses").sum())
    require_memory(SYNAPSE_BYTES * num_synapses, f"A PyNN network of {num_synapses:,} synapses")
    pre, post = listed_synapses(outcome.bundles, "PyNN")
    weights = checked_strengths(strengths, pre, post)
    is_input = input_nodes(outcome.bundles, outcome.populations)
    if len(mixed_parts(outcome.parts, is_input)):
        warnings.warn(
            "Inputs that share a core with neurons become neurons too, and no spike sources. Partition for "
            '"spinnaker1", or with groups="population".',
            stacklevel=3,
        )

    num_nodes = len(outcome.parts)
    layers = dict(outcome.populations) or {"nodes": Population(0, num_nodes, (num_nodes,))}
    network = PynnNetwork(sim, num_nodes, layers)
    in_slot_order = outcome.nodes_by_slot(outcome.parts)
    offsets = offsets_of(np.bincount(outcome.parts))
    for part, core in enumerate(outcome.cores.tolist()):
        nodes = in_slot_order[offsets[part] : offsets[part + 1]]
        network.add_core(core, nodes, sim.SpikeSourceArray(spike_times=[]) if is_input[nodes].all() else cell)
    network.connect(PynnSynapses(pre, post, weights, np.full(len(pre), sim.get_time_step())))
    return network


def _checked_cell(sim: Any, cell: Any) -> Any:
    if cell is None:
        return sim.IF_curr_exp()
    if isinstance(cell, type):
        cell = cell()
    if not hasattr(cell, "default_parameters"):
        raise InputError(f"cell is {cell!r}. Give a cell type of the back end, such as sim.IF_curr_exp().")
    return cell
