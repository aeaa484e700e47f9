"""The NIR nodes between two populations.

A *branch* is a chain of nodes from one population to another. Stages that are whole layers become NIR's
convolutions, pooling and matrices. Any other wiring is multiplied out, to a matrix for each source and delay.
NIR can flatten a signal but not reshape it, so a population behind a matrix is flat.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import nir
import numpy as np

from torchhgp.models.circuit import Neurons
from torchhgp.models.projections import INPUT, OUTPUT, Axis, window
from torchhgp.models.values.circuit import ValuedCircuit, WeightedLayer, WeightedSums, Weights
from torchhgp.models.values.synapses import all_synapses_of
from torchhgp.runtime.memory import require_memory

Shape = tuple[int, ...]

MOST_STRIDE, MOST_DILATION = 32, 16  # that are tried to fit a window; a layer beyond them becomes a matrix


class Branch(NamedTuple):
    source: str
    delay: int
    nodes: list[Any]
    shape: Shape  # of what the last node puts out

    def then(self, node: Any, shape: Shape) -> "Branch":
        return self._replace(nodes=[*self.nodes, node], shape=shape)

    def flattened(self) -> "Branch":
        if len(self.shape) == 1:
            return self
        # Counted from the end, the axes are right whether or not an importer adds a batch axis.
        flatten = nir.Flatten({"input": np.array(self.shape)}, start_dim=-len(self.shape))
        return self.then(flatten, (math.prod(self.shape),))


class _Irregular(Exception):
    """Some stages are no chain of NIR's nodes."""


class _Window(NamedTuple):
    taps: int
    stride: int
    padding: int
    dilation: int


def branches_of_populations(
    circuit: ValuedCircuit, biases: Mapping[str, np.ndarray]
) -> tuple[dict[str, Shape], dict[str, list[Branch]]]:
    """The shape of each population's node, and the branches into it, which hold its gain and its bias."""
    shapes = {name: each.shape for name, each in circuit.nodes.items()}
    while True:
        branches = {name: _branches(circuit, shapes, name, biases[name]) for name in circuit.valued}
        reached = {name: own[0].shape for name, own in branches.items()}
        if all(shapes[name] == shape for name, shape in reached.items()):
            return shapes, branches
        shapes |= reached  # Some populations became flat, which changes the branches from them.


def _branches(circuit: ValuedCircuit, shapes: dict[str, Shape], name: str, bias: np.ndarray) -> list[Branch]:
    valued = circuit.valued[name]
    gain = np.broadcast_to(np.asarray(valued.neuron.gain, np.float64), len(valued.drive))
    try:
        found = _followed(circuit, shapes, valued.drive, gain)
        found = [each._replace(delay=each.delay + (each.source in valued.late_sources)) for each in found]
        if any(each.shape != shapes[name] for each in found):
            found = [each.flattened() for each in found]
        _add_bias(found, bias * gain)
    except _Irregular:
        found = _matrices(circuit, shapes, name, gain)
        _add_bias(found, bias * gain)
    return found


def _followed(
    circuit: ValuedCircuit, shapes: dict[str, Shape], ids: np.ndarray, gain: np.ndarray
) -> list[Branch]:
    """The branches whose sum is the units `ids` times `gain`, without any constants."""
    stage = next((stage for stage, _ in circuit.locate(ids)), None)
    if stage is None:
        return []
    if not np.array_equal(ids, stage.ids.ravel()):
        raise _Irregular
    if isinstance(stage, Neurons):
        return [_scaled(Branch(stage.name, 0, [], shapes[stage.name]), gain)]
    if isinstance(stage, WeightedSums):
        if stage.delays.ndim:
            raise _Irregular
        columns = zip(stage.inputs.T, np.broadcast_to(stage.factors, stage.inputs.shape).T, strict=True)
        found = [
            each for terms, factors in columns for each in _followed(circuit, shapes, terms, gain * factors)
        ]
        return [each._replace(delay=each.delay + int(stage.delays)) for each in found]
    assert isinstance(stage, WeightedLayer)
    weights = stage.weights
    inputs = stage.inputs.ravel()
    is_pooling = len(weights.axes) == 2 and weights.kernel.shape == (1, 1, 1) and weights.kernel.item() == 1
    if not is_pooling and len(stage.inputs) > 1:
        raise _Irregular
    add_layer = _pooled if is_pooling else _convolved if weights.axes else _multiplied
    return [
        add_layer(each, weights, gain) for each in _followed(circuit, shapes, inputs, np.ones(len(inputs)))
    ]


def with_sum_pooling(branch: Branch) -> Branch:
    """The branch with each mean's factor moved into the weights after it. Sinabs's importer has no mean."""
    nodes = list(branch.nodes)
    for at, node in enumerate(nodes):
        following = next((each for each in nodes[at + 1 :] if hasattr(each, "weight")), None)
        if isinstance(node, nir.AvgPool2d) and following is not None:
            nodes[at] = nir.SumPool2d(node.kernel_size, node.stride, node.padding)
            following.weight = following.weight / np.float32(node.kernel_size.prod())
    return branch._replace(nodes=nodes)


def _scaled(branch: Branch, gain: np.ndarray) -> Branch:
    if np.allclose(gain, 1, rtol=1e-7, atol=0):
        return branch
    return branch.then(nir.Scale(gain.reshape(branch.shape).astype(np.float32)), branch.shape)


def _multiplied(branch: Branch, weights: Weights, gain: np.ndarray) -> Branch:
    matrix = _ungrouped(weights)[..., 0] * gain[:, None]
    return branch.flattened().then(_affine(matrix), (len(matrix),))


def _convolved(branch: Branch, weights: Weights, gain: np.ndarray) -> Branch:
    sizes = tuple(axis.inputs for axis in weights.axes)
    kernel = _ungrouped(weights)
    by_channel = gain.reshape(len(kernel), -1)
    fits = branch.shape == (kernel.shape[1], *sizes) and len(sizes) <= 2 and not weights.shares
    # `nir` infers wrong shapes for a kernel that is not square.
    if not fits or len({axis.taps for axis in weights.axes}) > 1 or (by_channel != by_channel[:, :1]).any():
        raise _Irregular
    taps, *settings = zip(*(_fitted(axis, axis.taps, has_taps=True) for axis in weights.axes), strict=True)
    kernel = (kernel * by_channel[:, :1, None]).reshape(*kernel.shape[:2], *taps).astype(np.float32)
    bias = np.zeros(len(kernel), np.float32)
    if len(sizes) == 1:
        node = nir.Conv1d(sizes[0], kernel, *(each[0] for each in settings), 1, bias)
    else:
        node = nir.Conv2d(sizes, kernel, *settings, 1, bias)
    return branch.then(node, (len(kernel), *(axis.outputs for axis in weights.axes)))


def _pooled(branch: Branch, weights: Weights, gain: np.ndarray) -> Branch:
    sizes = tuple(axis.inputs for axis in weights.axes)
    if len(branch.shape) != 3 or branch.shape[1:] != sizes or any(np.ptp(each) for each in weights.shares):
        raise _Irregular
    windows = [
        _fitted(axis, int(np.bincount(axis.links[OUTPUT]).max()), has_taps=False) for axis in weights.axes
    ]
    taps, strides, paddings, _ = map(np.array, zip(*windows, strict=True))
    gain = gain * math.prod(each[0] for each in weights.shares)
    is_sum = np.allclose(gain, 1)
    node = (nir.SumPool2d if is_sum else nir.AvgPool2d)(taps, strides, paddings)
    pooled = branch.then(node, (branch.shape[0], *(axis.outputs for axis in weights.axes)))
    return pooled if is_sum else _scaled(pooled, gain * taps.prod())


def _fitted(axis: Axis, taps: int, has_taps: bool) -> _Window:
    """The sliding window that has the links of `axis`. Those of a pooling layer do not say their taps."""
    rows = slice(None) if has_taps else [INPUT, OUTPUT]
    dilations = range(1, MOST_DILATION + 1) if has_taps and taps > 1 else [1]
    for dilation, stride in itertools.product(dilations, range(1, MOST_STRIDE + 1)):
        span = dilation * (taps - 1) + 1
        for padding in range(span):
            if (axis.inputs + 2 * padding - span) // stride + 1 == axis.outputs:
                links = window(axis.inputs, axis.outputs, taps, stride, padding, dilation).links
                if np.array_equal(np.unique(links[rows], axis=1), np.unique(axis.links[rows], axis=1)):
                    return _Window(taps, stride, padding, dilation)
    raise _Irregular


def _ungrouped(weights: Weights) -> np.ndarray:
    """The kernel over all input channels, with zeros between groups. `nir` infers wrong shapes for groups."""
    if weights.groups == 1:
        return weights.kernel
    outputs, group_width, taps = weights.kernel.shape
    kernel = np.zeros((outputs, weights.groups, group_width, taps))
    kernel[np.arange(outputs), np.arange(outputs) // (outputs // weights.groups)] = weights.kernel
    return kernel.reshape(outputs, -1, taps)


def _matrices(circuit: ValuedCircuit, shapes: dict[str, Shape], name: str, gain: np.ndarray) -> list[Branch]:
    """A dense matrix for each source and delay of a population's synapses."""
    names = list(circuit.nodes)
    starts = np.array([each.start for each in circuit.nodes.values()])
    matrices: dict[tuple[int, int], np.ndarray] = {}

    def matrix(source: int, delay: int) -> np.ndarray:
        if (source, delay) not in matrices:
            shape = len(gain), math.prod(shapes[names[source]])
            require_memory(
                4 * math.prod(shape), f"NIR has no node for the wiring of {name!r}, and its matrix"
            )
            matrices[source, delay] = np.zeros(shape, np.float32)
        return matrices[source, delay]

    for synapses in all_synapses_of(circuit, name):
        sources = starts.searchsorted(synapses.senders, "right") - 1
        for source, delay in np.unique(np.stack([sources, synapses.delays], axis=1), axis=0).tolist():
            senders, targets, _, weights = synapses.selected((sources == source) & (synapses.delays == delay))
            matrix(source, delay)[targets, senders - starts[source]] = weights * gain[targets]
    if not matrices:
        matrix(0, 0)  # A bias needs a node to hold it.
    return [
        Branch(names[source], delay, [], shapes[names[source]]).flattened().then(_affine(each), (len(gain),))
        for (source, delay), each in sorted(matrices.items())
    ]


def _affine(matrix: np.ndarray) -> Any:
    """Sinabs's importer has no `Linear`, so every matrix is an `Affine`."""
    return nir.Affine(matrix.astype(np.float32, copy=False), np.zeros(len(matrix), np.float32))


def _add_bias(branches: list[Branch], bias: np.ndarray) -> None:
    """Give the bias to the first branch that ends in a node which can hold it."""
    if branches and not bias.any():
        return
    for branch in branches:
        if branch.nodes and hasattr(branch.nodes[-1], "bias"):
            node = branch.nodes[-1]
            by_channel = bias.reshape(len(node.bias), -1)
            if np.allclose(by_channel, by_channel[:, :1], rtol=1e-6, atol=0):
                node.bias = by_channel[:, 0].astype(np.float32)
                return
    raise _Irregular
