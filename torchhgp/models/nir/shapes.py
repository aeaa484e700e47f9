"""Carry shapes from a NIR graph's inputs to all of its nodes."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

from torchhgp.errors import InputError
from torchhgp.models.nir.declarations import declared_shape, first_disagreement
from torchhgp.models.nir.layers import (
    DENSE,
    NEURONS,
    PER_NEURON,
    SPATIAL_AXES,
    WEIGHTED,
    Layer,
    Shape,
    layer_of,
    own_shape,
    require_known,
)
from torchhgp.models.nir.nodes import FlatGraph, Node


def infer_layers(graph: FlatGraph) -> dict[str, Layer]:
    """The layer of each node that an input or a population reaches, and of what feeds those."""
    for node in graph.nodes.values():
        require_known(node)
    layers: dict[str, Layer] = {}
    try:
        _fill(graph, layers)
    except InputError as error:
        if cause := first_disagreement(graph, layers):
            raise InputError(f"{error} Earlier, {cause}") from None
        raise
    return layers


def _fill(graph: FlatGraph, layers: dict[str, Layer]) -> None:
    def spread(first: Node, shape: Shape, batch: Shape) -> None:
        waiting = deque([(first.name, shape)])
        while waiting:
            name, shape = waiting.popleft()
            if name not in layers:
                layers[name] = layer_of(graph.nodes[name], shape, batch)
                waiting.extend((following, layers[name].gives) for following in graph.after[name])

    inputs = [node for node in graph.nodes.values() if node.kind == "Input"]
    if not inputs and not any(node.kind in NEURONS for node in graph.nodes.values()):
        raise InputError("it has no Input node and no neurons. Export the whole network.")
    for node in inputs:
        if graph.before[node.name]:
            raise InputError(f"an edge leads into {node}. Lead it into the node that follows instead.")
        shape = _input_shape(graph, node)
        leading = len(shape) - max(1, min(len(shape), _rank(graph, node, shape)))
        spread(node, shape[leading:], shape[:leading])
    # Nodes that nothing feeds go first: weights tell the size of neurons with scalar parameters.
    for node in sorted(graph.nodes.values(), key=lambda each: bool(graph.before[each.name])):
        if node.name not in layers and (own := own_shape(node)):
            spread(node, own, ())


def _input_shape(graph: FlatGraph, source: Node) -> Shape:
    """What the input declares; or, for a placeholder such as [1], what the nodes after it take."""
    shape = source.optional_shape("shape")
    if shape and math.prod(shape) > 1:
        return _with_all_groups(graph, source, shape)
    taken: Shape = ()
    for node in _path(graph, source):
        own = own_shape(node) or declared_shape(node) or node.largest_shape(*PER_NEURON)
        if node.kind in SPATIAL_AXES and len(own) <= SPATIAL_AXES[node.kind] and not taken:
            if shape and len(shape) > SPATIAL_AXES[node.kind]:
                break  # one pixel
            raise InputError(
                f"{source} has only a placeholder for its shape, and {node} after it does not say what it "
                "takes. Give the Input node its real shape."
            )
        if node.kind in SPATIAL_AXES and not own:
            break
        if node.kind != "Output" and math.prod(own) > math.prod(taken):
            taken = own
        if node.kind in WEIGHTED:
            break
    return taken or shape or source.integers("shape") or (1,)


def _with_all_groups(graph: FlatGraph, source: Node, shape: Shape) -> Shape:
    """`nir` gives the input of a grouped convolution the channels of one group."""
    for node in islice(_path(graph, source), 1):
        own = own_shape(node) if node.kind in WEIGHTED - DENSE else None
        if own and shape == (*node.largest_shape("weight")[1:2], *own[1:]):
            return own
    return shape


def _rank(graph: FlatGraph, source: Node, shape: Shape) -> int:
    """How many of an input's last axes are neurons. Exporters may put batch and time in front."""
    flattened = False
    path = _path(graph, source)
    for node in path:
        if node.kind in SPATIAL_AXES and not flattened:
            return SPATIAL_AXES[node.kind] + 1
        if node.kind == "Flatten" and not flattened:
            flattened, image = True, (declared_shape(node) or ())[-3:]
            if len(image) == 3 <= len(shape) and image[1:] != shape[-2:]:
                return 3  # a step between them is missing, which the width of the weights must not hide
        if node.kind in DENSE:
            width = math.prod(own_shape(node) or ())
            rank = next((n for n in range(1, len(shape) + 1) if math.prod(shape[-n:]) == width), len(shape))
            copies = math.prod(shape[:-rank])
            neurons = next((each.largest_shape(*PER_NEURON) for each in path if each.kind in NEURONS), ())
            if copies > 1 and math.prod(neurons) == copies * math.prod(node.largest_shape("weight")[:-1]):
                break  # each copy has neurons of its own
            return 3 if flattened and rank == 2 and shape[-3:-2] == (1,) else rank
    while len(shape) not in (1, 3) and shape[0] == 1:
        shape = shape[1:]
    return len(shape)


def _path(graph: FlatGraph, node: Node) -> Iterator[Node]:
    seen = {node.name}
    while following := sorted(set(graph.after[node.name]) - seen):
        node = graph.nodes[min(following, key=lambda name: not graph.after[name])]
        seen.add(node.name)
        yield node
