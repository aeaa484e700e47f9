"""What a program can see of the package's objects, as plain values. It runs on 0.1.0 and on this tree."""

import inspect
import tempfile
from pathlib import Path

import torch

GRAPH = "num_nodes", "num_edges", "num_synapses", "num_pins", "weights", "node_sizes", "sources"
GRAPH += "destinations", "populations", "node_names", "device"
RESULT = "assignment", "num_parts", "num_chips", "connectivity", "sizes", "inbound", "outbound", "incident"
RESULT += "synapses", "routes", "valid", "violations", "seconds"
LIMITS = "max_size", "max_inbound", "max_outbound", "max_incident", "max_synapses", "max_routes", "max_parts"


def plain(value):
    """As JSON would return it. A tensor is its type, its layout and its entries."""
    if isinstance(value, torch.Tensor):
        return f"{value.dtype} {value.layout} {value.to_dense().tolist()}"
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    return str(value) if isinstance(value, torch.device) else value


def of_graph(graph):
    return plain({name: getattr(graph, name) for name in GRAPH} | {"repr": repr(graph.to("cpu"))})


def of_constraints(limits):
    return {name: getattr(limits, name) for name in LIMITS} | {
        "chip": limits.chip and [limits.chip.name, limits.chip.cores],
        "limits": limits.limits(),
        "part_limits": limits.part_limits(),
        "capacity": [limits.capacity(name) for name in LIMITS],
        "chips_for": limits.chips_for(300),
        "repr": repr(limits),
    }


def of_result(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, "parts.csv"))
        table = path.read_text("utf-8-sig")
    called = {"traffic": result.traffic(), "by_population": result.by_population(), "repr": repr(result)}
    held = {"graph": of_graph(result.graph), "constraints": of_constraints(result.constraints)}
    return plain({name: getattr(result, name) for name in RESULT} | called | held | {"save": table})


def parameters(function):
    """Each as its name, its kind, and its default where it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]
