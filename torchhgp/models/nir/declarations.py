"""Compare the shapes that NIR nodes declare with the shapes that reach them.

A disagreement is the only trace that is left when an exporter drops a step, such as a pooling layer.
"""

import math

from torchhgp.models.nir.layers import SPATIAL_AXES, NirLayer, Shape
from torchhgp.models.nir.nodes import FlatGraph, NirNode

_SHAPE_FIELDS = {
    "Conv1d": "input_shape",
    "Conv2d": "input_shape",
    "Flatten": "input_type",
    "Output": "shape",
    "Port": "shape",
}


def declared_shape(node: NirNode) -> Shape | None:
    """The input shape that `node` declares, or None if it has none or a placeholder, such as [1].

    A convolution declares only its spatial axes.
    """
    if node.kind not in _SHAPE_FIELDS:
        return None
    shape = node.optional_shape(_SHAPE_FIELDS[node.kind])
    if shape and node.kind in SPATIAL_AXES:
        # One number stands for every axis, and axes in front of the spatial ones are dropped.
        rank = SPATIAL_AXES[node.kind]
        shape = (shape * rank)[-rank:]
    return shape if shape and math.prod(shape) > 1 else None


def first_disagreement(graph: FlatGraph, layers: dict[str, NirLayer]) -> str | None:
    """A message about the first node that declares another size than reaches it, if there is one.

    `layers` is in the order that signals arrive, so the first is the cause of any later ones.
    """
    unreliable = _after_oblong_kernels(graph)
    for name, layer in layers.items():
        node = graph.nodes[name]
        declared = declared_shape(node)
        if name in unreliable or not declared:
            continue
        if node.kind in SPATIAL_AXES:
            arrives = layer.input_shape[-len(declared) :]
            allowed_sizes = [math.prod(declared)]
        else:
            arrives = layer.input_shape
            # Exporters may put axes for batch and time in front.
            allowed_sizes = [math.prod(declared[first:]) for first in range(len(declared))]
        if math.prod(arrives) not in allowed_sizes:
            return (
                f"{node} declares that it takes the shape {declared}, but {arrives} reaches it. The exporter "
                "may have dropped a step before it, such as functional pooling or padding."
            )
    return None


def _after_oblong_kernels(graph: FlatGraph) -> set[str]:
    """The nodes downstream of a kernel that is not square. `nir` infers their shapes as if it were."""
    waiting = [name for name, node in graph.nodes.items() if len(set(node.largest_shape("weight")[2:])) > 1]
    found: set[str] = set()
    while waiting:
        following = set(graph.after[waiting.pop()]) - found
        found |= following
        waiting.extend(following)
    return found
