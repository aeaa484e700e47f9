"""Find the shapes of a NIR graph's inputs, and carry them to all of its nodes.

Exporters give inputs axes for batch and time, or only a placeholder. The nodes that follow an input tell
which of its axes are neurons.
"""

import math
from collections import deque
from collections.abc import Iterator

from torchhgp.errors import InputError
from torchhgp.models.nir.declarations import declared_shape, first_disagreement
from torchhgp.models.nir.layers import (
    CONVOLUTIONS,
    DENSE,
    NEURONS,
    PER_NEURON,
    SPATIAL_AXES,
    WEIGHTED,
    NirLayer,
    Shape,
    layer_of,
    require_known,
    shape_from_parameters,
)
from torchhgp.models.nir.nodes import FlatGraph, NirNode

IMAGE_AXES = 3  # channels, rows and columns


def infer_layers(graph: FlatGraph) -> dict[str, NirLayer]:
    """The layer of each node whose shape can be known, in the order that signals reach them."""
    for node in graph.nodes.values():
        require_known(node)
    layers: dict[str, NirLayer] = {}
    try:
        _add_layers(graph, layers)
    except InputError as error:
        if cause := first_disagreement(graph, layers):
            raise InputError(f"{error} Earlier, {cause}") from None
        raise
    return layers


def _add_layers(graph: FlatGraph, layers: dict[str, NirLayer]) -> None:
    """Fill `layers`. After an error it holds those that were found before."""

    def propagate(first: NirNode, shape: Shape, batch: Shape) -> None:
        waiting = deque([(first.name, shape)])
        while waiting:
            name, shape = waiting.popleft()
            if name not in layers:
                layers[name] = layer_of(graph.nodes[name], shape, batch)
                waiting.extend((following, layers[name].output_shape) for following in graph.after[name])

    inputs = [node for node in graph.nodes.values() if node.kind == "Input"]
    if not inputs and not any(node.kind in NEURONS for node in graph.nodes.values()):
        raise InputError("it has no Input node and no neurons. Export the whole network.")
    for node in inputs:
        if graph.before[node.name]:
            raise InputError(f"an edge leads into {node}. Lead it into the node that follows instead.")
        shape = _input_shape(graph, node)
        batch_axes = max(0, len(shape) - _count_neuron_axes(graph, node, shape))
        propagate(node, shape[batch_axes:], batch=shape[:batch_axes])
    # Nodes that no input reaches take their shapes from their parameters. Those that nothing feeds go
    # first, since only the weights before them tell the number of neurons that have scalar parameters.
    for node in sorted(graph.nodes.values(), key=lambda each: bool(graph.before[each.name])):
        if node.name not in layers and (own_shape := shape_from_parameters(node)):
            propagate(node, own_shape, batch=())


def _input_shape(graph: FlatGraph, source: NirNode) -> Shape:
    """The shape that an input declares or, for a placeholder such as [1], what the nodes after it take."""
    declared = source.optional_shape("shape")
    if declared and math.prod(declared) > 1:
        return _with_all_groups(graph, source, declared)
    # The largest shape that a node asks for counts, up to the first weights.
    largest: Shape = ()
    for node in _path_from(graph, source):
        wanted = shape_from_parameters(node) or declared_shape(node) or node.largest_shape(*PER_NEURON)
        if node.kind in SPATIAL_AXES:
            rank = SPATIAL_AXES[node.kind]
            if len(wanted) <= rank and not largest:
                if declared and len(declared) > rank:
                    return declared  # It is no placeholder, but an image of one pixel.
                raise InputError(
                    f"{source} has only a placeholder for its shape, and {node} after it does not say what "
                    "it takes. Give the Input node its real shape."
                )
            if not wanted:
                break
        if node.kind != "Output" and math.prod(wanted) > math.prod(largest):
            largest = wanted
        if node.kind in WEIGHTED:
            break
    if largest or declared or source.is_left_open("shape"):
        return largest or declared or (1,)
    return source.integers("shape")  # The shape is malformed, and this raises the error that says so.


def _with_all_groups(graph: FlatGraph, source: NirNode, shape: Shape) -> Shape:
    """Correct the input of a grouped convolution, to which `nir` gives the channels of only one group."""
    node = next(_path_from(graph, source), None)
    if node is None or node.kind not in CONVOLUTIONS:
        return shape
    wanted = shape_from_parameters(node)
    if wanted and shape == (*node.largest_shape("weight")[1:2], *wanted[1:]):
        return wanted
    return shape


def _count_neuron_axes(graph: FlatGraph, source: NirNode, shape: Shape) -> int:
    """How many of the last axes of an input's `shape` are neurons, and not batch or time. At least 1."""
    is_flattened = False
    path = _path_from(graph, source)
    for node in path:
        if node.kind in SPATIAL_AXES and not is_flattened:
            return SPATIAL_AXES[node.kind] + 1
        if node.kind == "Flatten" and not is_flattened:
            is_flattened = True
            image = (declared_shape(node) or ())[-IMAGE_AXES:]
            if len(image) == IMAGE_AXES and len(shape) >= IMAGE_AXES and image[1:] != shape[-2:]:
                # The exporter dropped a step, so the width of the weights could match the wrong axes.
                return IMAGE_AXES
        if node.kind in DENSE:
            axes = _count_axes_of_size(shape, math.prod(shape_from_parameters(node) or ()))
            copies = math.prod(shape[:-axes])
            outputs = math.prod(node.largest_shape("weight")[:-1])
            neurons = next((each.largest_shape(*PER_NEURON) for each in path if each.kind in NEURONS), ())
            if copies > 1 and math.prod(neurons) == copies * outputs:
                break  # Each copy of the layer feeds neurons of its own, so the copies are no batch.
            is_one_channel_image = is_flattened and axes == 2 and shape[-3:-2] == (1,)
            return IMAGE_AXES if is_one_channel_image else axes
    # With no better evidence, leading axes of length 1 are dropped until a vector or an image is left.
    while len(shape) not in (1, IMAGE_AXES) and shape[0] == 1:
        shape = shape[1:]
    return len(shape)


def _count_axes_of_size(shape: Shape, size: int) -> int:
    """The fewest last axes of `shape` that have `size` elements together, or else all axes."""
    return next((axes for axes in range(1, len(shape)) if math.prod(shape[-axes:]) == size), len(shape))


def _path_from(graph: FlatGraph, node: NirNode) -> Iterator[NirNode]:
    """The nodes after `node` on one path. At a fork it takes the first by name, but a dead end last."""
    seen = {node.name}
    while following := sorted(set(graph.after[node.name]) - seen):
        node = graph.nodes[min(following, key=lambda name: not graph.after[name])]
        seen.add(node.name)
        yield node
