"""`torchhgp info`: the sizes and lower bounds of a graph and its layers, and whether it can fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from torchhgp.api.fewer_parts import Change, Demand, binding_text, changes_text
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints, part_noun
from torchhgp.results.outcome import filled_in_order
from torchhgp.results.reports.formatting import (
    chips_text,
    limits_text,
    number,
    plural,
    printable,
    shape_text,
    text_table,
)
from torchhgp.results.reports.layer_costs import sent_by_layer
from torchhgp.results.reports.notes import relays_note
from torchhgp.scoring.feasibility import obstacles
from torchhgp.scoring.needs import fewest_routes, node_needs
from torchhgp.scoring.node_loads import fan_in

_SIZE_NOUNS = {"num_nodes": "node", "num_edges": "edge", "num_pins": "pin", "num_synapses": "synapse"}
_SIZE_NOUNS_ON_A_CHIP = {"num_nodes": "neuron", "num_edges": "axon", "num_synapses": "synapse"}
_NEED_HEADINGS = "layer", "shape", "neurons", "synapses", "largest fan-in", "binding limit", "cores at least"
_PACKET_HEADINGS = "fewest packets", "in order"
_NO_SEARCH = (
    "No search was made. Cores are for the layer alone. Packets are those that it sends to other cores:\n"
    "a proven least, and those of filling cores in order, which a search usually beats."
)


def info_json(demand: Demand) -> dict[str, Any]:
    """The object that `--json` prints."""
    graph, constraints, groups = demand.graph, demand.constraints, demand.group_ids()
    bundles, populations = graph.bundles, graph.populations
    fan_ins = fan_in(bundles)
    unfolded_fan_in = graph.details.unfolded_fan_in
    found = obstacles(bundles, populations, constraints, groups, graph.node_names, unfolded_fan_in)

    layers = {}
    if populations:
        bounds = demand.bounds_of_layers()
        needs = node_needs(bundles, constraints)
        if constraints.share_kernels:
            needs.pop("max_memory", None)  # It is that of listed synapses.
        routes = fewest_routes(bundles, constraints, needs)
        fewest_packets = sent_by_layer(bundles, populations, crossings=(routes - 1).clip(min=0))
        packets_in_order = {} if found else _packets_in_order(graph, constraints)
        for layer_id, (name, population) in enumerate(populations.items()):
            layers[name] = {
                "shape": population.shape,
                "num_nodes": len(population.nodes),
                **_group_needs(fan_ins[population.start : population.stop], bounds, layer_id),
                "fewest_packets": fewest_packets[name],
                "packets_in_order": packets_in_order.get(name),
            }

    bound = demand.fewest_parts()
    binding_limit = demand.binding_limit()
    return {
        "num_nodes": graph.num_nodes,
        "num_edges": graph.num_edges,
        "num_pins": graph.num_pins,
        "num_synapses": graph.num_synapses,
        "largest_fan_in": int(fan_ins.max(initial=0)),
        "binding_limit": binding_limit,
        "fewest_parts": bound,
        "fewest_chips": constraints.chips_for(bound),
        "heaviest_layers": demand.heaviest_layers(binding_limit),
        "changes": [change._asdict() for change in demand.changes()],
        "limits": constraints.limits(),
        "populations": layers,
        "num_relays": graph.num_relays,
        "obstacles": found,
    }


def info_text(facts: dict[str, Any], constraints: Constraints) -> str:
    """The `facts` of `info_json`, for a terminal."""
    nouns = _SIZE_NOUNS if constraints.chip is None else _SIZE_NOUNS_ON_A_CHIP
    sizes = (plural(facts[key], noun) for key, noun in nouns.items())
    lines = [
        f"{', '.join(sizes)}, largest fan-in {facts['largest_fan_in']:,}",
        f"Limits: {limits_text(constraints)}",
    ]
    if facts["populations"]:
        rows = [_layer_row(name, layer) for name, layer in facts["populations"].items()]
        listing = text_table([_NEED_HEADINGS + _PACKET_HEADINGS, *rows], left=(0, 1, 5))
        lines += ["", listing, _NO_SEARCH, ""]
    if facts["num_relays"]:
        lines.append(relays_note(facts["num_relays"]))
    noun = part_noun(constraints)
    bound = f"Lower bound: {plural(facts['fewest_parts'], noun)}"
    if chips := chips_text(constraints, facts["fewest_parts"]):
        bound += f" on {chips}"
    lines.append(f"{bound}. {binding_text(facts['binding_limit'], facts['heaviest_layers'])}".rstrip())
    lines += changes_text([Change(**change) for change in facts["changes"]], noun)
    return "\n".join([*lines, *_verdict(facts["obstacles"], constraints)])


def _packets_in_order(graph: Hypergraph, constraints: Constraints) -> dict[str, float]:
    """What each layer sends when cores are filled in order. It is empty if that breaks a core's limits."""
    filled = filled_in_order(graph.bundles, graph.populations, replace(constraints, max_parts=None))
    return sent_by_layer(graph.bundles, graph.populations, filled.score.crossings) if filled.valid else {}


def _group_needs(fan_ins: np.ndarray, bounds: dict[str, np.ndarray], group: int) -> dict[str, Any]:
    """What a group with these `fan_ins` needs. Its binding limit is the one that asks for the most parts."""
    binding = max(bounds, key=lambda name: bounds[name][group], default=None)
    parts = bounds[binding][group] if binding else 0
    return {
        "num_synapses": int(fan_ins.sum()),
        "largest_fan_in": int(fan_ins.max(initial=0)),
        "binding_limit": binding if parts else None,
        "fewest_parts": int(np.ceil(parts)),
    }


def _layer_row(name: str, layer: dict[str, Any]) -> tuple[str, ...]:
    return (
        printable(name),
        shape_text(layer["shape"]),
        *(f"{layer[key]:,}" for key in ("num_nodes", "num_synapses", "largest_fan_in")),
        layer["binding_limit"] or "-",
        f"{layer['fewest_parts']:,}",
        number(layer["fewest_packets"]),
        "-" if layer["packets_in_order"] is None else number(layer["packets_in_order"]),
    )


def _verdict(found: list[str], constraints: Constraints) -> list[str]:
    if found:
        return ["It cannot fit, and that is proven:", *found]
    undecided = " and ".join(name for name in ("max_routes", "max_parts") if name in constraints.limits())
    if undecided:
        node = "node" if constraints.chip is None else "neuron"
        return [f"Every {node} fits a core. Only a search can tell whether {undecided} can be kept."]
    return ["It fits, given enough cores."]
