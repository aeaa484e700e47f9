"""What each type of NIR node does to the shape and to the units that enter it.

Shapes are worked out here: those that `nir` infers are wrong for grouped and non-square convolutions.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.graph.bundles import require_room
from torchhgp.models.nir.nodes import MOST_NESTING, Node
from torchhgp.models.projections import Axis, Projection, window

Shape = tuple[int, ...]

INTEGRATORS = {"I", "LI", "CubaLI"}
NEURONS = {"IF", "LIF", "CubaLIF", "Threshold", *INTEGRATORS}
DENSE = {"Affine", "Linear"}
WEIGHTED = {"Conv1d", "Conv2d", *DENSE}
POOLING = {"SumPool2d", "AvgPool2d"}
SPATIAL_AXES = {"Conv1d": 1, "Conv2d": 2, "SumPool2d": 2, "AvgPool2d": 2}
PER_NEURON = ("r", "v_threshold", "v_leak", "tau", "tau_mem", "threshold", "delay", "scale")
GAINS = ("w_in", "r")  # the factors on a neuron's input


class Layer(NamedTuple):
    takes: Shape
    gives: Shape
    projection: Projection | None = None
    kept: np.ndarray | None = None  # False where a factor of zero stops the signal


def require_known(node: Node) -> None:
    if node.kind not in _LAYERS:
        raise UnsupportedModelError(
            f"the node {node.name!r} has the type {node.kind!r}, whose synapses are not known. "
            f"The known types are {', '.join(sorted({*_LAYERS, 'NIRGraph'} - {'Port'}))}."
        )


def layer_of(node: Node, shape: Shape, batch: Shape) -> Layer:
    """`batch` holds the leading axes that were taken off the graph's input: some exporters repeat them."""
    layer = _LAYERS[node.kind](node, shape, batch)
    require_room(str(node), math.prod(layer.gives))
    return layer


def with_zeros_kept(layer: Layer) -> Layer:
    """The same layer as a chip that stores it densely has it."""
    projection = layer.projection and replace(layer.projection, mask=np.ones_like(layer.projection.mask))
    return Layer(layer.takes, layer.gives, projection)


def own_shape(node: Node) -> Shape | None:
    """The shape that a node takes, where it says so itself: for nodes that no input reaches."""
    if node.kind in DENSE:
        weight = node.largest_shape("weight")
        return (*weight[:-2], *weight[-1:])
    if node.kind in WEIGHTED and node.fields.get("input_shape") is not None:
        channels = math.prod(node.largest_shape("weight")[1:2]) * node.integers("groups", 1)[0]
        return (channels, *node.integers("input_shape", SPATIAL_AXES[node.kind]))
    return (node.largest_shape(*PER_NEURON) or (1,)) if node.kind in NEURONS else None


def _passing(node: Node, shape: Shape, batch: Shape) -> Layer:
    return Layer(shape, shape)


def _elementwise(node: Node, shape: Shape, batch: Shape) -> Layer:
    declared = node.largest_shape(*PER_NEURON)
    if math.prod(declared) == math.prod(shape) and _squeezed(declared) != _squeezed(shape):
        shape = declared[1:] if declared[0] == 1 and len(declared) % 2 == 0 else declared
    _aligned(node, declared, shape, batch)
    return Layer(shape, shape)


def _scale(node: Node, shape: Shape, batch: Shape) -> Layer:
    layer = _elementwise(node, shape, batch)
    return layer._replace(kept=_spread(node, node.nonzero("scale"), layer.takes, batch))


def _neurons(node: Node, shape: Shape, batch: Shape) -> Layer:
    layer = _elementwise(node, shape, batch)
    for zeros in map(node.zeros, GAINS):
        if zeros is not None:
            kept = _spread(node, ~zeros, layer.takes, batch)
            layer = layer._replace(kept=kept if layer.kept is None else kept & layer.kept)
    return layer


def _spread(node: Node, mask: np.ndarray, shape: Shape, batch: Shape) -> np.ndarray:
    """The mask of a parameter, in a shape that broadcasts over `shape`."""
    return mask.reshape(-1, *_aligned(node, mask.shape, shape, batch)).max(axis=0)


def _aligned(node: Node, declared: Shape, shape: Shape, batch: Shape) -> Shape:
    """The shape in which a node's parameters broadcast over `shape`."""
    padding = (1,) * len(shape)
    if math.prod(declared) in (math.prod(shape), math.prod(batch + shape)):
        return shape
    for option in ((padding + declared)[-len(shape) :], (declared + padding)[: len(shape)]):
        if math.prod(option) == math.prod(declared) and all(
            n in (1, shape[at]) for at, n in enumerate(option)
        ):
            return option
    raise mismatch(node, f"has parameters of the shape {declared}", shape)


def _dense(node: Node, shape: Shape, batch: Shape) -> Layer:
    mask = node.nonzero("weight")
    if mask.ndim < 2:
        raise InputError(f"the weight of {node} has the shape {mask.shape}, but it must be a matrix.")
    takes, gives = (*mask.shape[:-2], mask.shape[-1]), mask.shape[:-1]
    if math.prod(shape) == math.prod(takes):
        return Layer(takes, gives, Projection.dense(mask))
    if shape[-len(takes) :] != takes:
        raise mismatch(node, f"takes {math.prod(takes):,} values", shape)
    return Layer(shape, shape[: -len(takes)] + gives, Projection.dense(mask))


def _convolution(node: Node, shape: Shape, batch: Shape) -> Layer:
    mask, rank, (groups,) = node.nonzero("weight"), SPATIAL_AXES[node.kind], node.integers("groups", 1)
    if mask.ndim != rank + 2 or len(mask) % groups:
        raise InputError(
            f"{node} has {groups} group(s) and a weight of the shape {mask.shape}: they do not fit."
        )
    channels = mask.shape[1] * groups
    if len(shape) == rank and channels == 1:
        shape = (1, *shape)
    elif len(shape) <= rank and math.prod(declared := own_shape(node) or (0,)) == math.prod(shape):
        shape = declared
    if len(shape) <= rank or shape[-rank - 1] != channels:
        raise mismatch(node, f"takes {channels:,} channel(s) over {rank} axes", shape)
    axes = _windows(node, shape, mask.shape[2:], node.integers("dilation", rank))
    gives = (*shape[: -rank - 1], len(mask), *(axis.outputs for axis in axes))
    return Layer(shape, gives, Projection.convolution(mask, groups, axes))


def _pooling(node: Node, shape: Shape, batch: Shape) -> Layer:
    if len(shape) < 2:
        raise mismatch(node, "pools over 2 axes", shape)
    axes = _windows(node, shape, node.integers("kernel_size", 2), (1, 1))
    return Layer(shape, (*shape[:-2], *(axis.outputs for axis in axes)), Projection.pooling(axes))


def _windows(node: Node, shape: Shape, kernel: Shape, dilations: Shape) -> list[Axis]:
    rank = len(kernel)
    strides = kernel if node.fields.get("stride") is None else node.integers("stride", rank)
    spans = [dilation * (taps - 1) for taps, dilation in zip(kernel, dilations, strict=True)]
    named = {"same": spans, "valid": [0] * rank}.get(node.text("padding") or "")
    paddings = named or [2 * each for each in node.integers("padding", rank, least=0)]
    axes = []
    for at, size in enumerate(shape[-rank:]):
        outputs = (size + paddings[at] - spans[at] - 1) // strides[at] + 1
        if outputs < 1:
            raise mismatch(node, f"has a window that spans {spans[at] + 1:,}", shape)
        axes.append(window(size, outputs, kernel[at], strides[at], paddings[at] // 2, dilations[at]))
    return axes


def _flatten(node: Node, shape: Shape, batch: Shape) -> Layer:
    """Axes are counted from the end, which is the same with and without a batch axis."""
    declared = node.fields.get("input_type") is not None
    rank = len(node.integers("input_type")) if declared else len(batch + shape)
    start, end = (node.integers(key, 1, least=-MOST_NESTING)[0] for key in ("start_dim", "end_dim"))
    start, end = (max(0, len(shape) + min(each - rank if each >= 0 else each, -1)) for each in (start, end))
    if start > end:
        raise mismatch(node, "ends before it starts", shape)
    return Layer(shape, (*shape[:start], math.prod(shape[start : end + 1]), *shape[end + 1 :]))


def mismatch(node: Node, claim: str, shape: Shape) -> InputError:
    return InputError(
        f"{node} {claim}, but a signal of the shape {shape} reaches it. Check the edges into it."
    )


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


_LAYERS: dict[str, Callable[[Node, Shape, Shape], Layer]] = {
    **dict.fromkeys(("Input", "Output", "Port", "Identity"), _passing),
    **dict.fromkeys(NEURONS, _neurons),
    **dict.fromkeys(DENSE, _dense),
    **dict.fromkeys(("Conv1d", "Conv2d"), _convolution),
    **dict.fromkeys(POOLING, _pooling),
    "Delay": _elementwise,
    "Scale": _scale,
    "Flatten": _flatten,
}
