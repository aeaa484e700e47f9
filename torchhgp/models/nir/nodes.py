"""A NIR graph as one flat set of named nodes and the edges between them, with nesting undone."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.storage import arrays

# These limits stop a damaged or endless graph early, and lie far beyond real networks.
MAX_NESTING = 32  # exporters nest two or three deep
MAX_NIR_NODES = 20_000  # a ResNet-152 has about 500
MAX_EDGE_ENDS = 16 * MAX_NIR_NODES  # in one graph; a chain has two for each node
MAX_AXES = 32  # of a shape; a batch of videos has five
MAX_SETTING = 2**31 - 1  # for a size, a stride and the like; it fits 32 bits, as the ids of neurons must

HALF_WRITTEN = "The file may be half written, as a failed nir.write leaves it. Export the network again."


class NirNode(NamedTuple):
    """A node of a NIR graph, with checked access to its fields. Each access may read from an open file."""

    name: str
    kind: str  # NIR's name for the node's type, or "Port"
    fields: Mapping[str, Any]

    def __str__(self) -> str:
        if self.kind == "NIRGraph":
            return f"the subgraph {self.name!r}" if self.name else "the graph"
        return f"the {self.kind} node {self.name!r}"

    def has(self, key: str) -> bool:
        return self.fields.get(key) is not None

    def field(self, key: str) -> Any:
        """The value of a field that must be there."""
        value = self.fields.get(key)
        if value is None:
            remedy = HALF_WRITTEN if _is_in_file(self.fields) else "Export the network again."
            raise InputError(f"{self} has no {key!r}. {remedy}")
        return _loaded(value)

    def numbers(self, key: str) -> np.ndarray:
        return arrays.numbers(self.field(key), f"{key!r} of {self}")

    def entry(self, key: str) -> "NirNode":
        """A field that holds named values, such as "metadata", with the same access. It may be missing."""
        value = self.fields.get(key)
        return self._replace(fields=value if isinstance(value, Mapping) else {})

    def finite(self, key: str) -> np.ndarray:
        """The values of a field, which must all be finite. They are the caller's own."""
        values = self.numbers(key)
        if not values.size or not np.isfinite(values).all():
            fault = "holds NaN or infinity" if values.size else "is empty"
            raise InputError(f"{key!r} of {self} {fault}. Check the trained network, and export it again.")
        return values if _is_in_file(self.fields) else values.copy()

    def integers(self, key: str, count: int | None = None, least: int = 1) -> tuple[int, ...]:
        """A setting or a shape, as integers from `least` up. One number stands for `count` equal ones."""
        values = self.numbers(key).ravel().astype(np.float64)
        if count is not None and len(values) == 1:
            values = values.repeat(count)
        is_valid = (values >= least) & (values <= MAX_SETTING) & (values == np.floor(values))
        has_wrong_count = bool(count) and len(values) != count
        if not is_valid.all() or has_wrong_count or len(values) > MAX_AXES:
            raise InputError(
                f"{key!r} of {self} is {values[:8].tolist()}, but it takes {count or 'a few'} whole "
                f"number(s) from {least:,} to {MAX_SETTING:,}. Export the network again."
            )
        return tuple(int(value) for value in values)

    def optional_shape(self, key: str) -> tuple[int, ...] | None:
        """A shape, or None if it is missing, malformed or left open. One open axis, as -1 or 0, gets 1."""
        try:
            sizes = self.integers(key, least=-1)
        except InputError:
            return None
        return None if self.is_left_open(key) else tuple(max(size, 1) for size in sizes)

    def is_left_open(self, key: str) -> bool:
        """Whether a shape gives no size at all. Early exporters wrote zeros for a shape that was unknown."""
        return bool(np.isin(self.numbers(key), (0, -1)).all())

    def text(self, key: str) -> str | None:
        return _text(self.fields.get(key))

    def largest_shape(self, *keys: str) -> tuple[int, ...]:
        """The shape of the largest of these fields, or () if the node has none. It reads no values."""
        shapes = [tuple(np.shape(self.fields[key])) for key in keys if self.has(key)]
        return max(shapes, key=math.prod, default=())


class FlatGraph(NamedTuple):
    """A NIR graph with no nesting. All three dicts are by the node's full name."""

    nodes: dict[str, NirNode]
    before: dict[str, list[str]]  # the nodes with an edge to it
    after: dict[str, list[str]]  # the nodes that it has an edge to


def flatten(root: Any) -> FlatGraph:
    """Undo the nesting of a `nir.NIRGraph`, or of the mapping that a file holds.

    The nodes of a subgraph are named `outer.inner`. Its inputs and outputs become `Port` nodes, which pass
    their signal on. So does the subgraph itself, which keeps its name taken but has no edges.
    """
    top = _as_node("", root)
    if top.kind != "NIRGraph":
        raise InputError(f"it is a lone {top.kind} node, not a graph. Wrap it with nir.NIRGraph.from_list.")
    graph = FlatGraph({}, {}, {})
    _add_graph(graph, top, depth=0)
    return graph


def graph_metadata(root: Any) -> NirNode:
    """The metadata of the top graph, as the fields of a node."""
    return _as_node("", root).entry("metadata")


def _add_graph(graph: FlatGraph, parent: NirNode, depth: int) -> dict[str, list[str]]:
    """Add the nodes and edges within `parent`, and return the names of its `Input` and `Output` nodes."""
    if depth > MAX_NESTING:
        raise InputError(f"its graphs are nested over {MAX_NESTING} deep, which is the limit. Flatten them.")
    prefix = f"{parent.name}." if depth else ""
    members = parent.field("nodes")
    if not isinstance(members, Mapping):
        raise InputError(f"the nodes of {parent} are not a group of nodes. Export the network again.")
    ports: dict[str, list[str]] = {"Input": [], "Output": []}
    ports_of_subgraph = {}
    for key in members:
        node = _as_node(f"{prefix}{key}", members[key])
        if node.name in graph.nodes:
            raise InputError(f"two nodes have the full name {node.name!r}. Rename one.")
        if len(graph.nodes) >= MAX_NIR_NODES:
            raise InputError(f"it has over {MAX_NIR_NODES:,} NIR nodes, which is the limit. Merge layers.")
        if node.kind in ports:
            ports[node.kind].append(node.name)
        is_port = node.kind == "NIRGraph" or (depth > 0 and node.kind in ports)
        graph.nodes[node.name] = node._replace(kind="Port") if is_port else node
        graph.before[node.name], graph.after[node.name] = [], []
        if node.kind == "NIRGraph":
            ports_of_subgraph[node.name] = _add_graph(graph, node, depth + 1)

    def end_of_edge(key: str, port_kind: str) -> str:
        """The full name of the node `key` or, if that is a subgraph, of its only port of that kind."""
        name = prefix + key
        if name not in graph.nodes:
            raise InputError(
                f"an edge of {parent} names the node {key!r}, which does not exist: its nodes are "
                f"{', '.join(map(repr, members))}. Rename the node or the edge, or export the network again."
            )
        if name not in ports_of_subgraph:
            return name
        found = ports_of_subgraph[name][port_kind]
        if len(found) != 1:
            raise InputError(
                f"an edge names the subgraph {name!r}, which has {len(found)} {port_kind} nodes. Name one of "
                f"its nodes in the edge, as '{key}.node'."
            )
        return found[0]

    for source_key, target_key in _edges(parent):
        source = end_of_edge(source_key, "Output")
        target = end_of_edge(target_key, "Input")
        graph.after[source].append(target)
        graph.before[target].append(source)
    return ports


def _as_node(name: str, value: Any) -> NirNode:
    """The node for a group of a file, a dict, or an object whose class is, or derives from, one of `nir`."""
    if isinstance(value, Mapping):
        kind = _text(value.get("type"))
        fields = value
    else:
        nir_classes = (each.__name__ for each in type(value).__mro__ if each.__module__.startswith("nir."))
        kind = next(nir_classes, None)
        fields = dict(getattr(value, "__dict__", {}))
        if isinstance(fields.get("input_type"), Mapping):
            # An object holds its shape in a dict of one entry. A file holds it bare, under either name.
            fields["shape"] = fields["input_type"] = next(iter(fields["input_type"].values()), None)
    if kind is None:
        what = f"the entry {name!r}" if name else "the graph"
        if _is_in_file(value):
            raise InputError(f"{what} has no type. {HALF_WRITTEN}")  # `nir.write` writes the type last.
        raise InputError(f"{what} is no NIR node: it has no type. Export the network with the nir package.")
    return NirNode(name, kind, fields)


def _edges(parent: NirNode) -> list[tuple[str, str]]:
    """The distinct edges within `parent`, in their order."""
    table = np.asarray(parent.field("edges"), object)
    if not table.size:
        return []
    if table.shape[1:] == (2,) and table.size <= MAX_EDGE_ENDS:
        edges = [(_text(source), _text(target)) for source, target in table]
        if not any(None in edge for edge in edges):
            return list(dict.fromkeys((str(source), str(target)) for source, target in edges))
    raise InputError(f"the edges of {parent} are not pairs of names. Export the network again.")


def _is_in_file(value: Any) -> bool:
    return isinstance(value, Mapping) and not isinstance(value, dict)


def _loaded(value: Any) -> Any:
    """The values of an array in a file. Anything else is in memory already."""
    return value.load() if hasattr(value, "load") else value


def _text(value: Any) -> str | None:
    """The string that `value` holds in any of HDF5's forms, or None if it holds something else."""
    value = _loaded(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return value if isinstance(value, str) else None
