"""What a program can see of the package's objects, as plain values. It runs on each release too."""

import dataclasses
import inspect
import re
import tempfile
from pathlib import Path

import numpy as np
import torch

FIRST, SECOND = "970bfbc", "95ed992"  # the commits of the releases, which both called themselves 0.1.0
GRAPH = "num_nodes", "num_edges", "num_synapses", "num_pins", "weights", "node_sizes", "sources"
GRAPH += "destinations", "populations", "node_names", "device"
RESULT = "assignment", "num_parts", "num_chips", "connectivity", "sizes", "inbound", "outbound", "incident"
RESULT += "synapses", "routes", "valid", "violations", "seconds"
PLACEMENT = "assignment", "num_parts", "num_chips", "connectivity", "valid", "violations", "cores"
PLACEMENT += "coordinates", "hops", "between_chips", "busiest_link", "dead"
LIMITS = "max_size", "max_inbound", "max_outbound", "max_incident", "max_synapses", "max_routes", "max_parts"


def plain(value):
    """As JSON would return it. A tensor or an array is its type, its layout or shape, and its entries."""
    if isinstance(value, torch.Tensor):
        return f"{value.dtype} {value.layout} {value.to_dense().tolist()}"
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tolist()}"
    if isinstance(value, dict):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    return str(value) if isinstance(value, torch.device | slice) else value


def attributes(value, names):
    return {name: getattr(value, name) for name in names}


def rounded(figure):
    """A prediction without its last digits, which depend on the order of its sums."""
    return None if figure is None else float(f"{figure:.9g}")


def saved_table(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "parts.csv"))
        return Path(folder, "parts.csv").read_text("utf-8-sig")


def of_graph(graph, release):
    seen = attributes(graph, GRAPH) | {"repr": repr(graph.to("cpu"))}
    if release != FIRST:
        seen |= attributes(graph, ["num_relays", "spikes"])
        seen["unfolded_fan_in"] = graph.details.unfolded_fan_in
    return plain(seen)


def of_chip(chip):
    seen = attributes(chip, ["name", "cores", "limits"])
    for name in ("mesh", "costs"):
        held = getattr(chip, name)
        seen[name] = held and dataclasses.asdict(held)
    return plain(seen)


def of_constraints(limits, release):
    seen = attributes(limits, LIMITS) | {
        "chip": limits.chip and [limits.chip.name, limits.chip.cores],
        "limits": limits.limits(),
        "part_limits": limits.part_limits(),
        "capacity": [limits.capacity(name) for name in LIMITS],
        "chips_for": limits.chips_for(300),
        "repr": repr(limits),
    }
    if release != FIRST:
        seen |= {"max_work": limits.max_work, "chip": limits.chip and of_chip(limits.chip)}
    return seen


def of_mapping(result):
    """What a partition and a placement both have, from the second release on."""
    return attributes(result, ["num_relays", "block_shapes"]) | {
        "step_time": rounded(result.step_time),
        "step_energy": rounded(result.step_energy),
        "core_tables": result.core_tables()._asdict(),
        "boxes": result.block_shapes and result.boxes(),
    }


def of_result(result, release):
    seen = attributes(result, RESULT) | {
        "traffic": result.traffic(),
        "by_population": result.by_population(),
        "repr": repr(result),
        "graph": of_graph(result.graph, release),
        "constraints": of_constraints(result.constraints, release),
        "save": saved_table(result),
    }
    if release != FIRST:
        seen |= attributes(result, ["work", "cut"]) | of_mapping(result)
    return plain(seen)


def of_placement(placement):
    seen = attributes(placement, PLACEMENT) | of_mapping(placement)
    seen |= {
        "mesh": dataclasses.asdict(placement.mesh),
        "parts": placement.partition.assignment,
        "by_population": placement.by_population(),
        "repr": repr(placement),
        "save": saved_table(placement),
    }
    return plain(seen)


def of_partitioner(partitioner):
    seen = attributes(partitioner, ["preset", "seed", "progress", "objective", "device"])
    return plain(seen | {"constraints": of_constraints(partitioner.constraints, SECOND)})


def of_nir(network):
    return plain({name: node.metadata for name, node in sorted(network.nodes.items())})


def parameters(function):
    """Each as its name, its kind, and its default where it has one. A default's address is left out."""
    found = []
    for each in inspect.signature(function).parameters.values():
        default = [] if each.default is each.empty else [re.sub(r" at 0x\w+", "", repr(each.default))]
        found.append([each.name, each.kind.name, *default])
    return found
