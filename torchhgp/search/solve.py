"""One search, from a graph's arrays to a part for each node."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from torchhgp.bundles import Bundles
from torchhgp.coarsening.contraction import contract
from torchhgp.coarsening.finest import finest_level, upload
from torchhgp.coarsening.growth import grow
from torchhgp.coarsening.packing import pack
from torchhgp.coarsening.pairing import largest_rated
from torchhgp.constraints import Constraints
from torchhgp.context import Context
from torchhgp.errors import InfeasibleError
from torchhgp.level import Level, Parts
from torchhgp.options import Options, gentle
from torchhgp.search.isolated import around_isolated
from torchhgp.search.routes import Routes
from torchhgp.search.routing import pack_within_routes, within_routes
from torchhgp.search.squeezing import squeeze
from torchhgp.search.starts import from_parts, from_scratch


@dataclass
class Solver:
    graph: Bundles
    columns: list[str]  # the names of `context.limits`
    groups: np.ndarray  # numbered from 0 with no gaps
    constraints: Constraints
    options: Options
    context: Context

    @cached_property
    def _level(self) -> Level[Tensor]:
        return self._finest(self.graph)

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self.graph, self.context)

    @torch.inference_mode()  # small levels spend much of their time in torch's dispatch
    def solve(self, initial: np.ndarray | None) -> Tensor:
        """Parts that keep every limit but perhaps `max_parts`. No part of `initial` may mix groups."""
        start = None if initial is None else self._uploaded(initial)
        if self.constraints.max_routes is None:
            return self._search(self._level, start, self.context).ids
        limit = self.constraints.capacity("max_routes")
        with suppress(InfeasibleError):
            return self._packed(
                within_routes(self._search, self._level, start, self._routes, limit, self.context)
            )
        # Light edges spread over many parts for little connectivity. With equal weights none does.
        even = self._finest(self.graph._replace(weights=np.ones_like(self.graph.weights)))
        return self._packed(within_routes(self._search, even, None, self._routes, limit, self.context))

    @torch.inference_mode()
    def only_pack(self, valid: np.ndarray) -> Tensor:
        return self._packed(self._uploaded(valid))

    def _finest(self, graph: Bundles) -> Level[Tensor]:
        with self.context.monitor.phase("preparation"):
            return finest_level(graph, self.columns, upload(self.groups, self.context), self.context)

    def _uploaded(self, parts: np.ndarray) -> Parts:
        return Parts(upload(parts.astype(np.int32), self.context), int(parts.max()) + 1)

    def _packed(self, parts: Parts) -> Tensor:
        if not self.options.pack and self.constraints.max_parts is None:
            return parts.ids
        if self.constraints.max_routes is None:
            return _pack(self._level, parts, self.context).ids
        with self.context.monitor.phase("packing"):
            limit = self.constraints.capacity("max_routes")
            return pack_within_routes(self._level, parts, self._routes, limit, self.context).ids

    def _search(
        self, level: Level[Tensor], start: Parts | None, context: Context, gently: bool = False
    ) -> Parts:
        multilevel = partial(_multilevel, gentle(self.options) if gently else self.options)
        parts = around_isolated(multilevel, level, start, context)
        if self.options.pack:
            parts = _pack(level, parts, context)
        if parts.total <= context.most_parts:
            return parts
        with context.monitor.phase("squeezing", unit="try"):
            for other in _tighter_starts(level, parts, context):
                parts = min(parts, squeeze(level, other, context), key=lambda each: each.total)
                if parts.total <= context.most_parts:
                    return _pack(level, multilevel(level, parts, context), context)
        return parts


def _multilevel(options: Options, level: Level[Tensor], start: Parts | None, context: Context) -> Parts:
    if start is None:
        return from_scratch(level, options, context).parts
    return from_parts(level, start, options, context).parts


def _pack(level: Level[Tensor], parts: Parts, context: Context) -> Parts:
    with context.monitor.phase("packing"):
        return parts.through(pack(contract(level, *parts, context.kernels), context))


def _tighter_starts(level: Level[Tensor], parts: Parts, context: Context) -> Iterator[Parts]:
    """The parts found, then grown ones, which are worse on layered networks but full."""
    yield _pack(level, parts, context)
    yield _pack(level, grow(level, largest_rated(level, context), context).parts, context)
