"""Small uses of the whole package, which together call its CPU kernels."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import torchhgp
from torchhgp.graph.formats.dispatch import WRITERS
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.runtime.work_queue import new_queue, serve
from torchhgp.search.presets import PRESETS


def _ring(nodes: int = 200, fan_out: int = 4, reach: int = 8) -> Hypergraph:
    pre = np.arange(nodes).repeat(fan_out)
    return Hypergraph.from_synapses(
        pre, (pre + np.random.default_rng(0).integers(1, reach, len(pre))) % nodes
    )


def _partition(graph: Hypergraph, preset: str = "fast", **limits: Any) -> torchhgp.Partition:
    return torchhgp.partition(graph, Constraints(**limits), preset=preset, device="cpu", progress=False)


def presets() -> None:
    serve(new_queue(), 0)
    for preset in PRESETS:
        _partition(_ring(), preset, max_size=50, max_inbound=100)


def limits() -> None:
    counts = {"max_synapses": 150, "max_outbound": 40, "max_incident": 60, "max_routes": 45, "max_parts": 20}
    _partition(_ring(), "fast", max_size=50, max_inbound=50, **counts)
    _partition(_ring(), max_size=3, max_routes=100, max_work=10.0)


def balanced() -> None:
    torchhgp.partition(_ring(), num_parts=3, device="cpu", progress=False)


def large_tables() -> None:
    """Annealing keeps its cells otherwise where parts and bundles are many."""
    _partition(_ring(20_000, 3), max_size=8)
    _partition(_ring(4000, 20, 200), max_size=32)


def circuits() -> None:
    """Edges with no source take narrower cells."""
    _partition(Hypergraph.from_edges([([], [node, (node + 1) % 60]) for node in range(60)]), max_size=10)


def pruned() -> None:
    """High degrees with no twins."""
    _partition(_ring(300, 200, 100), "default", max_size=150)


def results() -> None:
    graph = _ring()
    _partition(graph, max_size=10).place(torchhgp.Mesh(6, 6)).core_tables()
    graph.destinations, graph.sources  # noqa: B018


def timing() -> None:
    graph = _ring(40).with_spikes(np.eye(40))
    str(torchhgp.partition(graph, "loihi1", objective="time", preset="fast", device="cpu", progress=False))


def files() -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for extension in WRITERS:
            _ring().save(path := Path(folder, f"ring{extension}"))
            torchhgp.load(path)


class _Residual(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.second, self.last = (
            nn.Conv2d(1, 2, 3),
            nn.Conv2d(2, 2, 3, padding=1),
            nn.Linear(18, 4),
        )

    def forward(self, images: Tensor) -> Tensor:
        hidden = self.first(images).relu()
        pooled = nn.functional.avg_pool2d((self.second(hidden) + hidden).relu(), 2)
        return self.last(pooled.flatten(1)).relu()


def models() -> None:
    with torch.random.fork_rng([]):
        module = _Residual()
    # With random weights the neurons might stay silent, which `from_module` would warn of.
    for parameter in module.parameters():
        nn.init.ones_(parameter)
    _partition(torchhgp.from_module(module, torch.ones(1, 1, 8, 8)), max_size=50, max_inbound=100)


def baselines() -> None:
    for name in torchhgp.baselines.__all__:
        getattr(torchhgp.baselines, name)(_ring(), Constraints(max_size=50, max_inbound=100))


USES = presets, limits, balanced, large_tables, circuits, pruned, results, timing, files, models, baselines
