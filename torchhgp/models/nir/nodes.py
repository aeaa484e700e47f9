"""A NIR graph as one flat set of named nodes and the edges between them, with nesting undone."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.storage import arrays

MOST_NESTING = 32  # exporters nest two or three deep
MOST_NIR_NODES = 20_000  # layers, not neurons: a ResNet-152 has about 500
MOST_SETTING = 2**31 - 1
HALF_WRITTEN = "The file may be half written, as a failed nir.write leaves it. Export the network again."


class Node(NamedTuple):
    """`fields` may read from an open file, so ask only for what is needed."""

    name: str
    kind: str
    fields: Mapping[str, Any]

    def __str__(self) -> str:
        return f"the {self.kind} node {self.name!r}"

    @property
    def remedy(self) -> str:
        """For a field that is missing."""
        return "Export the network again." if isinstance(self.fields, dict) else HALF_WRITTEN

    def field(self, key: str) -> Any:
        value = self.fields.get(key)
        if value is None:
            owner = _title(self) if self.kind == "NIRGraph" else self
            raise InputError(f"{owner} has no {key!r}. {self.remedy}")
        return value

    def nonzero(self, key: str) -> np.ndarray:
        values = arrays.numbers(_loaded(self.field(key)), f"{key!r} of {self}")
        if not values.size or not np.isfinite(values).all():
            fault = "holds NaN or infinity" if values.size else "is empty"
            raise InputError(f"{key!r} of {self} {fault}. Check the trained network, and export it again.")
        return np.asarray(values != 0)

    def integers(self, key: str, count: int | None = None, least: int = 1) -> tuple[int, ...]:
        """A setting or a shape. One number stands for `count` equal ones."""
        values = arrays.numbers(_loaded(self.field(key)), f"{key!r} of {self}").ravel().astype(np.float64)
        if count is not None and len(values) == 1:
            values = values.repeat(count)
        whole = (values >= least) & (values <= MOST_SETTING) & (values == np.floor(values))
        if not whole.all() or len(values) != (count or len(values)) or len(values) > MOST_NESTING:
            raise InputError(
                f"{key!r} of {self} is {values[:8].tolist()}, but it takes {count or 'a few'} whole "
                f"number(s) from {least:,} to {MOST_SETTING:,}. Export the network again."
            )
        return tuple(int(value) for value in values)

    def optional_shape(self, key: str) -> tuple[int, ...] | None:
        """A shape that exporters may leave out or leave open. An open axis, -1, counts as 1."""
        try:
            return tuple(max(size, 1) for size in self.integers(key, least=-1))
        except InputError:
            return None

    def zeros(self, key: str) -> np.ndarray | None:
        """Where a parameter that may be missing or infinite is zero, if anywhere."""
        value = self.fields.get(key)
        zeros = value is not None and arrays.numbers(_loaded(value), f"{key!r} of {self}") == 0
        return np.asarray(zeros) if np.any(zeros) else None

    def text(self, key: str) -> str | None:
        return _text(self.fields.get(key))

    def largest_shape(self, *keys: str) -> tuple[int, ...]:
        shapes = [np.shape(self.fields[key]) for key in keys if self.fields.get(key) is not None]
        return max((tuple(shape or ()) for shape in shapes), key=math.prod, default=())


class FlatGraph(NamedTuple):
    nodes: dict[str, Node]
    before: dict[str, list[str]]
    after: dict[str, list[str]]


def flatten(root: Any) -> FlatGraph:
    """The nodes of a subgraph are named `outer.inner`, and its inputs and outputs become `Port` nodes."""
    graph = FlatGraph({}, {}, {})
    top = _node("", root)
    if top.kind != "NIRGraph":
        raise InputError(f"it is a lone {top.kind} node, not a graph. Wrap it with nir.NIRGraph.from_list.")
    _add_graph(graph, top, 0)
    return graph


def _add_graph(graph: FlatGraph, parent: Node, depth: int) -> dict[str, list[str]]:
    """Add the nodes and edges within `parent`, and return the names of its ports by kind."""
    if depth > MOST_NESTING:
        raise InputError(f"its graphs are nested over {MOST_NESTING} deep, which is the limit. Flatten them.")
    prefix = f"{parent.name}." if depth else ""
    members = parent.field("nodes")
    if not isinstance(members, Mapping):
        raise InputError(f"the nodes of {_title(parent)} are not a group of nodes. Export the network again.")
    ports: dict[str, list[str]] = {"Input": [], "Output": []}
    inner = {}
    for key in members:
        node = _node(f"{prefix}{key}", members[key])
        if node.name in graph.nodes:
            raise InputError(f"two nodes have the full name {node.name!r}. Rename one.")
        if len(graph.nodes) >= MOST_NIR_NODES:
            raise InputError(f"it has over {MOST_NIR_NODES:,} NIR nodes, which is the limit. Merge layers.")
        if node.kind in ports:
            ports[node.kind].append(node.name)
        is_port = node.kind == "NIRGraph" or (depth > 0 and node.kind in ports)
        graph.nodes[node.name] = node._replace(kind="Port") if is_port else node
        graph.before[node.name], graph.after[node.name] = [], []
        if node.kind == "NIRGraph":
            inner[node.name] = _add_graph(graph, node, depth + 1)

    def end(key: str, port: str) -> str:
        name = prefix + key
        if name not in graph.nodes:
            raise InputError(
                f"an edge of {_title(parent)} names the node {key!r}, which does not exist: its nodes are "
                f"{', '.join(map(repr, members))}. Rename the node or the edge, or export the network again."
            )
        found = inner[name][port] if name in inner else [name]
        if len(found) != 1:
            raise InputError(
                f"an edge names the subgraph {name!r}, which has {len(found)} {port} nodes. Name one of its "
                f"nodes in the edge, as '{key}.node'."
            )
        return found[0]

    for first, second in _edges(parent):
        source, target = end(first, "Output"), end(second, "Input")
        graph.after[source].append(target)
        graph.before[target].append(source)
    return ports


def _node(name: str, value: Any) -> Node:
    if isinstance(value, Mapping):
        kind, fields = _text(value.get("type")), value
    else:
        ancestors = [each.__name__ for each in type(value).__mro__ if each.__module__.startswith("nir.")]
        kind, fields = next(iter(ancestors), None), dict(getattr(value, "__dict__", {}))
        if isinstance(fields.get("input_type"), Mapping):  # as a file has it
            fields["shape"] = fields["input_type"] = next(iter(fields["input_type"].values()), None)
    if kind is None:
        what = f"the entry {name!r}" if name else "the graph"
        if isinstance(value, Mapping) and not isinstance(value, dict):  # nir.write gives the type last
            raise InputError(f"{what} has no type. {HALF_WRITTEN}")
        raise InputError(f"{what} is no NIR node: it has no type. Export the network with the nir package.")
    return Node(name, kind, fields)


def _edges(parent: Node) -> list[tuple[str, str]]:
    table = np.asarray(_loaded(parent.field("edges")), object)
    names = [_text(each) for each in table.flat] if table.size <= 16 * MOST_NIR_NODES else [None]
    if names and (table.shape[1:] != (2,) or None in names):
        raise InputError(f"the edges of {_title(parent)} are not pairs of names. Export the network again.")
    return list(dict.fromkeys(zip(map(str, names[::2]), map(str, names[1::2]), strict=True)))


def _loaded(value: Any) -> Any:
    return value.load() if hasattr(value, "load") else value


def _text(value: Any) -> str | None:
    value = _loaded(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return value if isinstance(value, str) else None


def _title(parent: Node) -> str:
    return f"the subgraph {parent.name!r}" if parent.name else "the graph"
