"""The way in: check the arguments, search, and check the result."""

import operator
import os
import time
from typing import Any

import numpy as np
import torch

from torchhgp import kernels as kernel_sets
from torchhgp.coarsening.finest import limits_of
from torchhgp.constraints import Constraints, resolve
from torchhgp.context import Context
from torchhgp.errors import InputError
from torchhgp.hypergraph import Hypergraph
from torchhgp.presets import preset_options
from torchhgp.result import Partition, evaluate
from torchhgp.runtime.monitor import Monitor
from torchhgp.scoring import require_feasible
from torchhgp.search.solve import solve


class HypergraphPartitioner:
    def __init__(
        self, constraints="small", *, preset="default", seed=0, device=None, kernels=None, progress=None
    ):
        self.constraints = resolve(constraints)
        self.options = preset_options(preset)
        self.seed = seed
        self.device, self.kernels = kernel_sets.choose(device, kernels)
        self.progress = progress

    def partition(self, graph: Hypergraph, *, groups=None, initial=None) -> Partition:
        monitor = Monitor(self.progress)
        with monitor.phase("checks"):
            require_feasible(graph.bundles, graph.populations, self.constraints)
        limits = limits_of(graph.bundles, self.constraints)
        context = Context(self.kernels, tuple(limits.values()), self.device, self.seed, monitor).branch()
        parts = solve(
            graph.bundles,
            list(limits),
            self.constraints,
            np.zeros(graph.num_nodes, np.int64),
            None,
            self.options,
            context,
        )
        with monitor.phase("checks"):
            result = evaluate(graph, parts.cpu(), self.constraints)
        result.seconds = monitor.seconds
        return result


def partition(source, constraints="small", *, example_inputs=None, groups=None, initial=None, **keywords):
    from torchhgp.loading import load

    if isinstance(source, torch.nn.Module):
        from torchhgp.models import from_module

        source = from_module(source, example_inputs)
    graph = source if isinstance(source, Hypergraph) else load(source)
    return HypergraphPartitioner(constraints, **keywords).partition(graph, groups=groups, initial=initial)
