"""`torchhgp info`: will it fit? Sizes and lower bounds, for the whole graph and for each layer."""

from dataclasses import replace
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.results.outcome import in_order
from torchhgp.results.reports.layer_costs import sent_by_layer
from torchhgp.results.reports.notes import relays_note
from torchhgp.results.reports.words import (
    chips_text,
    limits_text,
    number,
    plural,
    printable,
    shape_text,
    table,
)
from torchhgp.scoring.feasibility import bounds_by_limit, fewest_parts, obstacles
from torchhgp.scoring.needs import fewest_routes, node_needs
from torchhgp.scoring.node_loads import fan_in

_HEADINGS = "layer", "shape", "neurons", "synapses", "largest fan-in", "binding limit", "cores at least"
_PACKET_HEADINGS = "fewest packets", "in order"
_NO_SEARCH = (
    "No search was made. Cores are for the layer alone. Packets are those that it sends to other cores:\n"
    "a proven least, and those of filling cores in order, which a search usually beats."
)


def fit_facts(graph: Hypergraph, constraints: Constraints, separate_layers: bool) -> dict[str, Any]:
    bundles, populations = graph.bundles, graph.populations
    if separate_layers and not populations:
        raise InputError("--groups population needs a model's layers, and this file has none. Drop the flag.")
    # Nodes in no layer form the last group.
    layer_ids = np.full(graph.num_nodes, len(populations))
    for position, population in enumerate(populations.values()):
        layer_ids[population.start : population.stop] = position
    groups = layer_ids if separate_layers else None
    fan_ins = fan_in(bundles)

    whole = bounds_by_limit(bundles, constraints, np.zeros_like(layer_ids), 1)
    by_layer = bounds_by_limit(bundles, constraints, layer_ids, len(populations) + 1) if populations else {}
    found = obstacles(
        bundles, populations, constraints, groups, graph.node_names, graph.details.unfolded_fan_in
    )
    least, filled = _packets(graph, constraints, fits=not found) if populations else ({}, {})
    layers = {
        name: {
            "shape": population.shape,
            "num_nodes": len(population.nodes),
            **_needs(fan_ins[population.start : population.stop], by_layer, position),
            "fewest_packets": least[name],
            "packets_in_order": filled.get(name),
        }
        for position, (name, population) in enumerate(populations.items())
    }
    bound = fewest_parts(bundles, constraints, groups)
    return {
        "num_nodes": graph.num_nodes,
        "num_edges": graph.num_edges,
        "num_pins": graph.num_pins,
        **_needs(fan_ins, whole, 0),
        "fewest_parts": bound,
        "fewest_chips": constraints.chips_for(bound),
        "limits": constraints.limits(),
        "populations": layers,
        "num_relays": graph.num_relays,
        "obstacles": found,
    }


def fit_text(facts: dict[str, Any], constraints: Constraints) -> str:
    sizes = (plural(facts[f"num_{noun}s"], noun) for noun in ("node", "edge", "pin", "synapse"))
    lines = [
        f"{', '.join(sizes)}, largest fan-in {facts['largest_fan_in']:,}",
        f"Limits: {limits_text(constraints)}",
    ]
    if facts["populations"]:
        rows = [_row(name, layer) for name, layer in facts["populations"].items()]
        lines += ["", table([(*_HEADINGS, *_PACKET_HEADINGS), *rows], left=(0, 1, 5)), _NO_SEARCH, ""]
    if facts["num_relays"]:
        lines.append(relays_note(facts["num_relays"]))
    bound = f"Lower bound: {plural(facts['fewest_parts'], 'part')} (cores)"
    if chips := chips_text(constraints, facts["fewest_parts"]):
        bound += f" on {chips}"
    if facts["binding_limit"]:
        bound += f". The limit that binds is {facts['binding_limit']}"
    return "\n".join([*lines, f"{bound}.", *_verdict(facts["obstacles"], constraints)])


def _packets(graph: Hypergraph, constraints: Constraints, fits: bool) -> tuple[dict[str, float], ...]:
    """What each layer sends at the least, and in order, where that keeps a core's limits."""
    bundles, populations = graph.bundles, graph.populations
    spread = fewest_routes(bundles, constraints, node_needs(bundles, constraints))
    least = sent_by_layer(bundles, populations, bundles.weights * (spread - 1).clip(min=0))
    if not fits or not (filled := in_order(bundles, populations, replace(constraints, max_parts=None))).valid:
        return least, {}
    return least, sent_by_layer(bundles, populations, bundles.weights * filled.score.crossings)


def _needs(fan_ins: np.ndarray, bounds: dict[str, np.ndarray], group: int) -> dict[str, Any]:
    """The limit that binds is the one that asks for the most parts."""
    binding = max(bounds, key=lambda name: bounds[name][group], default=None)
    filled = bounds[binding][group] if binding else 0
    return {
        "num_synapses": int(fan_ins.sum()),
        "largest_fan_in": int(fan_ins.max(initial=0)),
        "binding_limit": binding if filled else None,
        "fewest_parts": int(np.ceil(filled)),
    }


def _row(name: str, layer: dict[str, Any]) -> tuple[str, ...]:
    counts = (f"{layer[key]:,}" for key in ("num_nodes", "num_synapses", "largest_fan_in"))
    binding = layer["binding_limit"] or "-"
    packets = (
        "-" if layer[key] is None else number(layer[key]) for key in ("fewest_packets", "packets_in_order")
    )
    return (
        printable(name),
        shape_text(layer["shape"]),
        *counts,
        binding,
        f"{layer['fewest_parts']:,}",
        *packets,
    )


def _verdict(found: list[str], constraints: Constraints) -> list[str]:
    if found:
        return ["It cannot fit, and that is proven:", *found]
    open_limits = [name for name in ("max_routes", "max_parts") if name in constraints.limits()]
    if open_limits:
        return [
            f"Every node fits a core. Only a search can tell whether {' and '.join(open_limits)} can be kept."
        ]
    return ["It fits, given enough cores."]
