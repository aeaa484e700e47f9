"""Find the convolutions that join one population to another, whose kernels a chip can share.

Folded pooling and zero padding around a convolution become part of its links. Two populations that are also
joined in any other way, as by a dense layer, a reordering or a delay, have no convolution on record.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Population
from torchhgp.graph.convolutions import Convolution, long_sides
from torchhgp.graph.storage.rows import group, select
from torchhgp.models.circuit import Circuit, Neurons, Projected
from torchhgp.models.delay_sets import NO_DELAY
from torchhgp.models.projections import INPUT, OUTPUT, TAP, Axis, paired
from torchhgp.scoring.passes import hashed


class _WindowPath(NamedTuple):
    """Sliding windows, one after another, from a whole population to an array of channels and positions."""

    source: Neurons
    input_channels: int
    output_channels: int
    groups: int
    axes: tuple[Axis, ...]
    weights: tuple[Hashable, ...]  # a key for each layer on the path that has weights


def convolutions_of(
    circuit: Circuit, populations: Mapping[str, Population], senders: np.ndarray
) -> tuple[Convolution, ...]:
    """`senders` has the node of each edge, in rising order."""
    found = []
    for receiver in circuit.populations:
        for path in _shared_paths(circuit, receiver):
            sender = populations[path.source.name]
            first_edge, edges_stop = senders.searchsorted([sender.start, sender.stop]).tolist()
            convolution = Convolution(
                first_edge=first_edge,
                edges_stop=edges_stop,
                first_sender=sender.start,
                sender_shape=(path.input_channels, *(axis.inputs for axis in path.axes)),
                first_receiver=populations[receiver.name].start,
                receiver_shape=(path.output_channels, *(axis.outputs for axis in path.axes)),
                groups=path.groups,
                links=tuple(tuple(map(tuple, axis.links.T.tolist())) for axis in path.axes),
            )
            found.append(convolution)
    return tuple(found)


def _shared_paths(circuit: Circuit, receiver: Neurons) -> Iterator[_WindowPath]:
    """The paths with weights into `receiver`, from the populations that reach it by nothing but paths."""
    paths: dict[Hashable, _WindowPath] = {}
    irregular: set[object] = set()
    for drive in receiver.drives.values():
        for term in circuit.terms(drive[:, None]).T:
            found = _paths_to(circuit, term, _shape_for_term(circuit, term, receiver))
            if found is None or not receiver.size:
                irregular |= circuit.upstream([term])
            for path in found or ():
                paths[path.source, path.weights, *(axis.links.tobytes() for axis in path.axes)] = path

    shared = [path for path in paths.values() if path.weights and path.source not in irregular]
    sources = {path.source for path in shared}
    # A skip beside a convolution of the same population is stored as a further kernel, of one tap.
    return (path for path in paths.values() if path.source in sources)


def _shape_for_term(circuit: Circuit, term: np.ndarray, receiver: Neurons) -> tuple[int, ...]:
    """The receiver's shape, with the axes of length 1 that its convolution has and it may lack."""
    for stage, _ in circuit.locate(term):
        if isinstance(stage, Projected):
            shape = _output_shape(stage)
            if long_sides(shape) == long_sides(receiver.shape):
                return shape
    return receiver.shape


def _output_shape(stage: Projected) -> tuple[int, ...]:
    projection = stage.projection
    return len(stage.inputs) * len(projection.mask), *(axis.outputs for axis in projection.axes)


def _paths_to(circuit: Circuit, ids: np.ndarray, shape: tuple[int, ...]) -> list[_WindowPath] | None:
    """The paths that end in these units, which lie row-major in `shape`. None if there are other ways."""
    stages = [stage for stage, _ in circuit.locate(ids)]
    if len(shape) < 2 or len(stages) != 1 or not np.array_equal(ids, stages[0].ids.ravel()):
        return None
    (stage,) = stages
    if isinstance(stage, Neurons):
        same = tuple(paired(side, side, np.arange(side), np.arange(side)) for side in shape[1:])
        return [_WindowPath(stage, shape[0], shape[0], shape[0], same, ())]
    if not isinstance(stage, Projected) or _output_shape(stage) != shape or stage.delays != NO_DELAY:
        return None

    inputs, axes = _without_padding(stage)
    weights = () if stage.weights is None else (stage.weights,)
    paths = []
    for term in circuit.terms(inputs.reshape(-1, 1)).T:
        earlier = _paths_to(circuit, term, inputs.shape)
        if earlier is None:
            return None
        for path in earlier:
            longer = path._replace(
                output_channels=shape[0],
                groups=math.gcd(path.groups, len(stage.inputs) * stage.projection.groups),
                axes=tuple(_composed(first, second) for first, second in zip(path.axes, axes)),
                weights=path.weights + weights,
            )
            paths.append(longer)
    return paths


def _without_padding(stage: Projected) -> tuple[np.ndarray, list[Axis]]:
    """The stage's inputs [channels, *positions] and its axes, less the positions that hold only constants."""
    inputs = stage.inputs.reshape(-1, *(axis.inputs for axis in stage.projection.axes))
    axes = []
    for index, axis in enumerate(stage.projection.axes, 1):
        is_signal = np.asarray(np.moveaxis(inputs, index, 0).reshape(axis.inputs, -1).any(axis=1))
        inputs = inputs.compress(is_signal, index)
        links = axis.links[:, is_signal[axis.links[INPUT]]]
        links[INPUT] = (is_signal.cumsum() - 1)[links[INPUT]]
        axes.append(Axis(int(is_signal.sum()), axis.outputs, axis.taps, links))
    return inputs, axes


def _composed(first: Axis, second: Axis) -> Axis:
    """One axis for two in a row. Links that add up the same pairs of taps have the same weight, and tap."""
    num_links = second.links.shape[1]
    by_input = group(
        second.links[INPUT].astype(np.int32), np.arange(num_links, dtype=np.int32), second.inputs
    )
    following = select(by_input, first.links[OUTPUT])
    before = first.links.repeat(following.lengths, axis=1)
    after = second.links[:, following.ids]

    pairs, pair_numbers = np.unique(before[INPUT] * second.outputs + after[OUTPUT], return_inverse=True)
    signatures = np.zeros(len(pairs), np.int64)
    np.add.at(signatures, pair_numbers, hashed(before[TAP] * second.taps + after[TAP]))
    kinds, taps = np.unique(signatures, return_inverse=True)
    return Axis(first.inputs, second.outputs, len(kinds), np.stack([*np.divmod(pairs, second.outputs), taps]))
