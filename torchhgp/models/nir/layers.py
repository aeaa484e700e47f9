"""The shapes and the wiring of one NIR node, given the shape that reaches it.

Shapes are worked out here, since those that `nir` infers are wrong for grouped and oblong convolutions.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchhgp.errors import InputError, UnsupportedModelError
from torchhgp.graph.bundles import require_room
from torchhgp.models.nir.nodes import MAX_AXES, NirNode
from torchhgp.models.projections import Axis, Projection, window

Shape = tuple[int, ...]

INTEGRATORS = {"I", "LI", "CubaLI"}  # neurons with no threshold of their own
NEURONS = {"IF", "LIF", "CubaLIF", "Threshold", *INTEGRATORS}
DENSE = {"Affine", "Linear"}
CONVOLUTIONS = {"Conv1d", "Conv2d"}
WEIGHTED = CONVOLUTIONS | DENSE
POOLING = {"SumPool2d", "AvgPool2d"}
SPATIAL_AXES = {"Conv1d": 1, "Conv2d": 2, "SumPool2d": 2, "AvgPool2d": 2}
# These fields have a value for each neuron, or one that broadcasts over the neurons.
PER_NEURON = ("r", "v_threshold", "v_leak", "tau", "tau_mem", "threshold", "delay", "scale")
GAINS = ("w_in", "r")  # the fields that multiply a neuron's input


class NirLayer(NamedTuple):
    """What a NIR node does to its input. With no projection, each element passes straight through."""

    input_shape: Shape
    output_shape: Shape
    projection: Projection | None = None
    passes: np.ndarray | None = None  # broadcasts over the input; False where a factor of zero stops it
    weight: np.ndarray | None = None  # a copy of the values behind the projection's mask


def require_known(node: NirNode) -> None:
    if node.kind not in _LAYER_MAKERS:
        raise UnsupportedModelError(
            f"the node {node.name!r} has the type {node.kind!r}, whose synapses are not known. "
            f"The known types are {', '.join(sorted({*_LAYER_MAKERS, 'NIRGraph'} - {'Port'}))}."
        )


def layer_of(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    """The layer of a node that a signal of `shape` reaches.

    `batch` is the leading axes that were taken off the graph's input. Some exporters repeat them in the
    shapes of parameters.
    """
    layer = _LAYER_MAKERS[node.kind](node, shape, batch)
    require_room(str(node), math.prod(layer.output_shape))
    return layer


def with_zeros_kept(layer: NirLayer) -> NirLayer:
    """The layer for `zeros="keep"`, in which a weight or a factor of zero is a synapse too."""
    projection = layer.projection
    if projection is not None:
        projection = replace(projection, mask=np.ones_like(projection.mask))
    return layer._replace(projection=projection, passes=None)


def shape_from_parameters(node: NirNode) -> Shape | None:
    """The input shape that a node's own parameters imply, if they do."""
    if node.kind in DENSE:
        weight = node.largest_shape("weight")
        return (*weight[:-2], *weight[-1:])
    if node.kind in CONVOLUTIONS and node.has("input_shape") and not node.is_left_open("input_shape"):
        channels = math.prod(node.largest_shape("weight")[1:2]) * node.integers("groups", 1)[0]
        return (channels, *node.integers("input_shape", SPATIAL_AXES[node.kind]))
    if node.kind in NEURONS:
        return node.largest_shape(*PER_NEURON) or (1,)
    return None


def _identity(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    return NirLayer(shape, shape)


def _elementwise(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    """Parameters with a value for each element, but in another shape, reshape the signal to theirs."""
    parameters = node.largest_shape(*PER_NEURON)
    if math.prod(parameters) == math.prod(shape) and _squeezed(parameters) != _squeezed(shape):
        # A vector has one axis and an image three, so a 1 in front of an even number of axes is a batch.
        has_batch_axis = parameters[0] == 1 and len(parameters) % 2 == 0
        shape = parameters[1:] if has_batch_axis else parameters
    broadcast_shape(node, parameters, shape, batch)  # This raises if the parameters do not fit.
    return NirLayer(shape, shape)


def _scale(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    layer = _elementwise(node, shape, batch)
    return layer._replace(
        passes=_broadcast_mask(node, np.asarray(node.finite("scale") != 0), layer.input_shape, batch)
    )


def _neurons(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    layer = _elementwise(node, shape, batch)
    for gain in filter(node.has, GAINS):
        nonzero = np.asarray(node.numbers(gain) != 0)  # Unlike a weight, a gain may be infinite.
        if not nonzero.all():
            passes = _broadcast_mask(node, nonzero, layer.input_shape, batch)
            layer = layer._replace(passes=passes if layer.passes is None else passes & layer.passes)
    return layer


def _broadcast_mask(node: NirNode, mask: np.ndarray, shape: Shape, batch: Shape) -> np.ndarray:
    """A parameter's mask, shaped to broadcast over `shape`. It is True where it is so for any sample."""
    return mask.reshape(-1, *broadcast_shape(node, mask.shape, shape, batch)).max(axis=0)


def broadcast_shape(node: NirNode, parameters: Shape, shape: Shape, batch: Shape) -> Shape:
    """The shape in which `parameters` broadcast over `shape`: along its last axes, or else its first."""
    size = math.prod(parameters)
    if size in (math.prod(shape), math.prod(batch + shape)):
        return shape
    ones = (1,) * len(shape)
    on_last_axes = (ones + parameters)[-len(shape) :]
    on_first_axes = (parameters + ones)[: len(shape)]
    for option in (on_last_axes, on_first_axes):
        if math.prod(option) == size and all(n in (1, full) for n, full in zip(option, shape)):
            return option
    raise shape_error(node, f"has parameters of the shape {parameters}", shape)


def _dense(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    weight = node.finite("weight")
    mask = np.asarray(weight != 0)
    if mask.ndim < 2:
        raise InputError(f"the weight of {node} has the shape {mask.shape}, but it must be a matrix.")
    inputs = (*mask.shape[:-2], mask.shape[-1])
    outputs = mask.shape[:-1]
    if math.prod(shape) == math.prod(inputs):
        return NirLayer(inputs, outputs, Projection.dense(mask), weight=weight)
    if shape[-len(inputs) :] != inputs:
        raise shape_error(node, f"takes {math.prod(inputs):,} values", shape)
    # Each position along the leading axes has a copy of the layer.
    return NirLayer(shape, shape[: -len(inputs)] + outputs, Projection.dense(mask), weight=weight)


def _convolution(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    weight = node.finite("weight")
    mask = np.asarray(weight != 0)
    (groups,) = node.integers("groups", 1)
    rank = SPATIAL_AXES[node.kind]
    if mask.ndim != rank + 2 or len(mask) % groups:
        raise InputError(
            f"{node} has {groups} group(s) and a weight of the shape {mask.shape}: they do not fit."
        )
    channels = mask.shape[1] * groups
    if len(shape) == rank and channels == 1:
        shape = (1, *shape)
    elif len(shape) <= rank:
        # A flattened signal gets back the shape that the node asks for.
        wanted = shape_from_parameters(node)
        if wanted and math.prod(wanted) == math.prod(shape):
            shape = wanted
    if len(shape) <= rank or shape[-rank - 1] != channels:
        raise shape_error(node, f"takes {channels:,} channel(s) over {rank} axes", shape)
    axes = _windows(node, shape, mask.shape[2:], node.integers("dilation", rank))
    output_shape = (*shape[: -rank - 1], len(mask), *(axis.outputs for axis in axes))
    return NirLayer(shape, output_shape, Projection.convolution(mask, groups, axes), weight=weight)


def _pooling(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    if len(shape) < 2:
        raise shape_error(node, "pools over 2 axes", shape)
    axes = _windows(node, shape, node.integers("kernel_size", 2), (1, 1))
    return NirLayer(shape, (*shape[:-2], *(axis.outputs for axis in axes)), Projection.pooling(axes))


def _windows(node: NirNode, shape: Shape, kernel: Shape, dilations: Shape) -> list[Axis]:
    """The spatial axes of a convolution or a pooling node, from its stride and its padding."""
    rank = len(kernel)
    strides = node.integers("stride", rank) if node.has("stride") else kernel
    spans = [dilation * (taps - 1) + 1 for taps, dilation in zip(kernel, dilations, strict=True)]
    # Each of the `paddings` is that of both ends together.
    named_padding = node.text("padding")
    if named_padding == "same":
        paddings = [span - 1 for span in spans]
    elif named_padding == "valid":
        paddings = [0] * rank
    else:
        paddings = [2 * each for each in node.integers("padding", rank, least=0)]
    axes = []
    for axis, inputs in enumerate(shape[-rank:]):
        outputs = (inputs + paddings[axis] - spans[axis]) // strides[axis] + 1
        if outputs < 1:
            raise shape_error(node, f"has a window that spans {spans[axis]:,}", shape)
        axes.append(
            window(inputs, outputs, kernel[axis], strides[axis], paddings[axis] // 2, dilations[axis])
        )
    return axes


def _flatten(node: NirNode, shape: Shape, batch: Shape) -> NirLayer:
    declared_rank = len(node.optional_shape("input_type") or batch + shape)

    def axis_of_shape(key: str) -> int:
        """The node may count batch axes that `shape` lacks. Counted from the end, the axes agree."""
        (axis,) = node.integers(key, 1, least=-MAX_AXES)
        from_end = axis if axis < 0 else min(axis - declared_rank, -1)
        return max(0, len(shape) + from_end)

    first, last = axis_of_shape("start_dim"), axis_of_shape("end_dim")
    if first > last:
        raise shape_error(node, "ends before it starts", shape)
    return NirLayer(shape, (*shape[:first], math.prod(shape[first : last + 1]), *shape[last + 1 :]))


def shape_error(node: NirNode, claim: str, shape: Shape) -> InputError:
    return InputError(
        f"{node} {claim}, but a signal of the shape {shape} reaches it. Check the edges into it."
    )


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


_LAYER_MAKERS: dict[str, Callable[[NirNode, Shape, Shape], NirLayer]] = {
    **dict.fromkeys(("Input", "Output", "Port", "Identity"), _identity),
    **dict.fromkeys(NEURONS, _neurons),
    **dict.fromkeys(DENSE, _dense),
    **dict.fromkeys(CONVOLUTIONS, _convolution),
    **dict.fromkeys(POOLING, _pooling),
    "Delay": _elementwise,
    "Scale": _scale,
    "Flatten": _flatten,
}
