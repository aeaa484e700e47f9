"""Map an export on sPyNNaker's virtual board, which contacts no machine, and print what its tables say.

It runs in a process of its own, in an empty folder, since sPyNNaker reads its settings from the home folder.
"""

import json
import os
from pathlib import Path

import numpy as np
import snntorch as snn
import torch
from torch import nn

import torchhgp

SETTINGS = "[Machine]\nvirtual_board = True\nversion = 5\n[Database]\ncreate_database = False\n"


def receivers(view, vertex):
    """The cores, as (x, y, processor), at which the packets of one core arrive."""
    key = view.get_routing_infos().get_single_key_from(vertex)
    if key is None:
        return set()
    home = view.get_placement_of_vertex(vertex)
    cores, waiting = set(), [(home.x, home.y, None)]
    while waiting:
        x, y, heading = waiting.pop()
        table = view.get_uncompressed().get_routing_table_for_chip(x, y)
        entries = table.multicast_routing_entries if table else []
        matches = [entry for entry in entries if key & entry.mask == entry.key]
        if matches:
            cores.update((x, y, processor) for processor in matches[0].processor_ids)
        # A router with no entry for a packet passes it straight on.
        for link in matches[0].link_ids if matches else [heading]:
            waiting.append((*view.get_machine().xy_over_link(x, y, link), link))
    return cores


def compared(view, result, network):
    vertices = {core: list(population._vertex.machine_vertices) for core, population in network.items()}
    homes = {core: view.get_placement_of_vertex(each[0]) for core, each in vertices.items()}
    reached = {core: receivers(view, each[0]) for core, each in vertices.items()}
    graph, parts = result.graph, result.assignment.numpy()
    senders = parts[graph.sources.col_indices()]
    edges, targets = graph.destinations.to_sparse_coo().indices().numpy()
    pairs = np.unique(np.column_stack([senders[edges], parts[targets]]), axis=0)
    return {
        "parts": result.num_parts,
        "cores": sum(map(len, vertices.values())),
        "chips": len({(home.x, home.y) for home in homes.values()}),
        "missed": sum((homes[b].x, homes[b].y, homes[b].p) not in reached[a] for a, b in pairs),
        "delivered": float(graph.weights.numpy() @ [len(reached[core]) for core in senders]),
        "predicted": result.packets_delivered,
        "needed": result.packets_needed,
    }


def main():
    os.environ["HOME"] = str(Path.cwd())
    Path(".spynnaker.cfg").write_text(SETTINGS)
    import spynnaker.pyNN as sim
    from spinn_utilities.config_holder import get_config_bool
    from spynnaker.pyNN.data import SpynnakerDataView

    torch.manual_seed(0)
    cells = [snn.Leaky(beta=0.8, threshold=0.2, reset_mechanism="zero", init_hidden=True) for _ in range(2)]
    model = nn.Sequential(nn.Conv2d(1, 4, 3), cells[0], nn.Conv2d(4, 2, 3, stride=2), cells[1])
    spikes = (torch.rand(6, 2, 1, 28, 28) < 0.3).float()
    result = torchhgp.partition(model, "spinnaker1", example_inputs=spikes, time_axis=0, preset="fast")
    sim.setup(timestep=1.0)
    assert get_config_bool("Machine", "virtual_board")
    network = result.program().to_pynn(sim, inputs=spikes[:, 0])
    sim.run(network.duration)
    figures = compared(SpynnakerDataView, result, network)
    sim.end()
    Path("figures.json").write_text(json.dumps(figures))


if __name__ == "__main__":
    main()
