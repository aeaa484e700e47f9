"""Choose the nodes whose output becomes a population under `linear="neurons"`.

NIR adds up all that reaches a node. Where weights take such a sum, as on a residual stream, no node holds
that value, so one is added. It is named `<the weights' node>/input`.
"""

from typing import NamedTuple

from torchhgp.models.nir.assembly import sorted_connectors
from torchhgp.models.nir.layers import WEIGHTED, NirLayer
from torchhgp.models.nir.nodes import FlatGraph, NirNode

COPYING = {"Flatten", "Port", "Identity", "Delay"}  # the population goes in front of these


class LinearNodes(NamedTuple):
    """A graph and its layers, with the nodes in it whose output lies between two layers of weights."""

    graph: FlatGraph
    layers: dict[str, NirLayer]
    names: set[str]


def find_linear_nodes(graph: FlatGraph, layers: dict[str, NirLayer]) -> LinearNodes:
    """The result has copies of `graph` and `layers`, which are not changed."""
    before = {name: list(each) for name, each in graph.before.items()}
    after = {name: list(each) for name, each in graph.after.items()}
    found = LinearNodes(FlatGraph(dict(graph.nodes), before, after), dict(layers), set())
    behind_weights: set[str] = set()  # the nodes that weights feed with no neurons between
    for name in sorted_connectors(graph, layers):
        is_behind_weights = not behind_weights.isdisjoint(before[name])
        is_weighted = graph.nodes[name].kind in WEIGHTED
        if is_weighted and is_behind_weights:
            path = _path_to_value(found, name)
            found.names.add(path[-1])
            behind_weights.difference_update(path)
        if is_weighted or is_behind_weights:
            behind_weights.add(name)
    return found


def _path_to_value(found: LinearNodes, reader: str) -> list[str]:
    """The nodes from `reader` back to the one that makes the value which it takes, without `reader`."""
    graph = found.graph
    if len(graph.before[reader]) > 1:
        return [_add_sum(found, reader)]
    path = [graph.before[reader][0]]
    while path[-1] not in found.names and graph.nodes[path[-1]].kind in COPYING:
        sources = graph.before[path[-1]]
        if len(sources) != 1:
            break
        path.append(sources[0])
    return path


def _add_sum(found: LinearNodes, reader: str) -> str:
    """Add a node for the sum that `reader` takes. Every node that takes all of its terms takes it instead."""
    graph, layers, _ = found
    name = f"{reader}/input"
    while name in graph.nodes:
        name += "/input"
    terms = list(graph.before[reader])
    takers = [each for each in graph.after[terms[0]] if set(terms) <= set(graph.before[each])]
    shape = layers[reader].input_shape
    graph.nodes[name] = NirNode(name, "Identity", {})
    layers[name] = NirLayer(shape, shape)
    graph.before[name] = terms
    graph.after[name] = takers
    for taker in takers:
        graph.before[taker] = [name, *(each for each in graph.before[taker] if each not in terms)]
    for term in terms:
        graph.after[term] = [name, *(each for each in graph.after[term] if each not in takers)]
    return name
