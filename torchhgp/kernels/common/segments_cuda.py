"""The segment argmax of matching: through torch-scatter where it works, else through `scatter_reduce`."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from torchhgp.kernels.common.arrays_cuda import ids_below

_ScatterMax = Callable[[Tensor, Tensor, Tensor], Tensor]


def best_proposers(pairs: Tensor, scores: Tensor, eligible: Tensor) -> Tensor:
    """For each node, the best `eligible` node that proposes to it, by score and then id, or else itself.

    It takes two maxima, since on a GPU the argmax of torch-scatter breaks ties by chance.
    """
    scatter_max = _scatter_max(pairs.device)
    targets = pairs.long()
    nodes = ids_below(len(pairs), pairs.device)
    offers = torch.where(eligible, scores, -1)
    best = scatter_max(offers, targets, torch.full_like(offers, -1))
    best_nodes = torch.where(eligible & (offers == best[targets]), nodes, -1)
    winners = scatter_max(best_nodes, targets, torch.full_like(nodes, -1))
    return torch.where(winners < 0, nodes, winners)


@functools.cache
def _scatter_max(device: torch.device) -> _ScatterMax:
    """torch-scatter's maximum, or torch's where that is absent, built for another torch, or lacks CUDA."""
    try:
        probe = torch.zeros(1, dtype=torch.int64, device=device)
        _with_torch_scatter(probe, probe, probe.clone())
    except (ImportError, OSError, RuntimeError):
        return _with_torch
    return _with_torch_scatter


def _with_torch_scatter(values: Tensor, index: Tensor, out: Tensor) -> Tensor:
    from torch_scatter import scatter_max

    return scatter_max(values, index, out=out)[0]


def _with_torch(values: Tensor, index: Tensor, out: Tensor) -> Tensor:
    return out.scatter_reduce_(0, index, values, "amax")
