"""The shapes that NIR nodes declare, held against those that reach them.

An exporter that drops a pooling layer leaves no other trace of it.
"""

import math

from torchhgp.models.nir.layers import SPATIAL_AXES, Layer, Shape
from torchhgp.models.nir.nodes import FlatGraph, Node

_FIELDS = {
    "Conv1d": "input_shape",
    "Conv2d": "input_shape",
    "Flatten": "input_type",
    "Output": "shape",
    "Port": "shape",
}


def declared_shape(node: Node) -> Shape | None:
    """What `node` says that it takes: of a convolution, the spatial axes. None for a placeholder."""
    shape = node.optional_shape(_FIELDS[node.kind]) if node.kind in _FIELDS else None
    if shape and node.kind in SPATIAL_AXES:
        rank = SPATIAL_AXES[node.kind]
        shape = (shape * rank)[-rank:]
    return shape if shape and math.prod(shape) > 1 else None


def first_disagreement(graph: FlatGraph, layers: dict[str, Layer]) -> str | None:
    """`layers` is in the order that signals arrive, so what this names is a cause, and no consequence."""
    unsure = _after_oblong_kernels(graph)
    for name, layer in layers.items():
        node = graph.nodes[name]
        if name in unsure or not (declared := declared_shape(node)):
            continue
        arrives = layer.takes[-len(declared) :] if node.kind in SPATIAL_AXES else layer.takes
        # Exporters may put batch and time in front.
        batch_axes = [0] if node.kind in SPATIAL_AXES else range(len(declared))
        if math.prod(arrives) not in (math.prod(declared[axes:]) for axes in batch_axes):
            return (
                f"{node} declares that it takes the shape {declared}, but {arrives} reaches it. The exporter "
                "may have dropped a step before it, such as functional pooling or padding."
            )
    return None


def _after_oblong_kernels(graph: FlatGraph) -> set[str]:
    """The nodes whose shapes `nir` has inferred wrongly, since it takes each kernel for a square."""
    waiting = [name for name, node in graph.nodes.items() if len({*node.largest_shape("weight")[2:]}) > 1]
    found: set[str] = set()
    while waiting:
        following = set(graph.after[waiting.pop()]) - found
        found |= following
        waiting.extend(following)
    return found
