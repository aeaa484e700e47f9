"""The operators that add each element to a position that an index gives, such as `scatter_add`.

Guess: such an operator is a sparse layer that is written as a list of synapses, so it counts as weights.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torchhgp.models.projections import Projection, paired
from torchhgp.models.tables import collapsed
from torchhgp.models.tracing.record.rules.rearranging import rearrange
from torchhgp.models.tracing.record.rules.table import VARYING_INDICES, OperatorCall, refuse, rule
from torchhgp.models.tracing.record.rules.weights import record_projection
from torchhgp.models.tracing.record.signals import Signals
from torchhgp.models.tracing.record.tensors import tensors_in

LINEAR_REDUCTIONS = ("add", "sum", "mean")
NONLINEAR_REDUCTION = "it combines its inputs other than by adding them, which no synapses do. Use a sum."


@rule("scatter index_put put")
def _copying_or_adding(signals: Signals, call: OperatorCall) -> None:
    """These operators overwrite their targets, unless an argument tells them to add."""
    if call.arguments.get("accumulate") or call.arguments.get("reduce"):
        _scattered_sum(signals, call)
    else:
        rearrange(signals, call)


@rule("index_add index_reduce scatter_add scatter_reduce")
def _scattered_sum(signals: Signals, call: OperatorCall) -> None:
    index = call["indices" if call.name == "index_put" else "index"]
    if signals.read_all(index):
        refuse(signals, call, VARYING_INDICES)
        return
    if call.arguments.get("reduce", "sum") not in LINEAR_REDUCTIONS:
        refuse(signals, call, NONLINEAR_REDUCTION)
        return
    source = next(call[name] for name in ("source", "src", "values", "value") if name in call.arguments)
    shape, targets = _targets(call, index)
    scattered = torch.empty_like(call.result)
    if signals.is_signal(source) and shape.numel():
        if call.name.startswith("scatter"):
            source = source[tuple(map(slice, shape))]  # The elements beyond the index are left out.
        source = source.reshape(shape) if source.numel() == shape.numel() else source.expand(shape)
        _record_synapses(signals, source, targets, scattered, next(tensors_in(index)))

    keeps_start = torch.ones((), dtype=torch.bool, device="cpu")
    if not call.arguments.get("include_self", True):
        keeps_start = torch.ones(call.result.shape, dtype=torch.bool, device="cpu")
        keeps_start.numpy()[tuple(targets)] = False
    signals.record_sum(call.result, (call["self"], keeps_start), (scattered, call.arguments.get("alpha", 1)))


def _targets(call: OperatorCall, index: Tensor | list[Tensor | None]) -> tuple[torch.Size, list[np.ndarray]]:
    """The shape of the elements that are added, and their positions along each axis of the result.

    Each array of positions broadcasts to that shape, and has the length 1 wherever it does not vary.
    """
    result_shape = call.result.shape
    if not isinstance(index, Tensor):
        key = tuple(slice(None) if each is None else each.cpu() for each in index)
        grids = np.indices(result_shape, sparse=True)
        targets = [torch.from_numpy(grid).expand(result_shape)[key].numpy() for grid in grids]
    elif call.name == "put":
        targets = list(np.unravel_index(index.cpu().numpy() % math.prod(result_shape), result_shape))
    else:
        axis = call["dim"] % len(result_shape)
        is_one_list = call.name.startswith("index")
        grids = np.indices(call["source"].shape if is_one_list else index.shape, sparse=True)
        targets = list(grids)
        targets[axis] = index.cpu().numpy().reshape(grids[axis].shape if is_one_list else index.shape)
    shape = torch.Size(np.broadcast_shapes(*(each.shape for each in targets)))
    return shape, list(map(collapsed, targets))


def _record_synapses(
    signals: Signals, source: Tensor, targets: list[np.ndarray], result: Tensor, index: Tensor
) -> None:
    """Record a synapse from each element of `source` to its target in `result`."""
    repeated = _repeated_axes(source.shape, targets, result.shape)
    source_axes = [axis for axis in range(source.ndim) if axis not in repeated.values()]
    result_axes = [axis for axis in range(result.ndim) if axis not in repeated]
    source = source.permute(*repeated.values(), *source_axes)
    result = result.permute(*repeated, *result_axes)
    input_shape = source.shape[len(repeated) :]
    output_shape = result.shape[len(repeated) :]

    positions = [targets[axis].squeeze(tuple(repeated.values())) for axis in result_axes]
    outputs = np.broadcast_to(np.ravel_multi_index(positions, output_shape), input_shape).ravel()
    synapses = paired(len(outputs), math.prod(output_shape), np.arange(len(outputs)), outputs)

    # A projection has as many axes on one side as on the other, so the shorter side gets some of length 1.
    rank = max(len(input_shape), len(output_shape))
    source = source[(..., *[None] * (rank - len(input_shape)))]
    result = result[(..., *[None] * (rank - len(output_shape)))]
    projection = Projection.pooling([synapses])
    op = record_projection(signals, source, result, projection, rank=rank, weights=signals.weights_id(index))
    op.has_windows = False


def _repeated_axes(shape: torch.Size, targets: list[np.ndarray], result_shape: torch.Size) -> dict[int, int]:
    """The axes along which one list of synapses repeats, as along a batch: the source's by the result's."""
    repeated: dict[int, int] = {}
    grids = np.indices(shape, sparse=True)
    for result_axis, positions in enumerate(targets):
        others = targets[:result_axis] + targets[result_axis + 1 :]
        for axis, grid in enumerate(grids):
            stays_in_place = shape[axis] == result_shape[result_axis] and np.array_equal(positions, grid)
            if stays_in_place and axis not in repeated.values() and all(n.shape[axis] == 1 for n in others):
                repeated[result_axis] = axis
                break
    if len(repeated) == len(targets):
        repeated.popitem()  # A list that joins neurons one to one still needs an axis.
    return repeated
