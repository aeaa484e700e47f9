"""Counting routes: pairs of an edge with a source in a part, and a part with one of its destinations."""

import torch
from torch import Tensor

from torchhgp.graph.bundles import Bundles
from torchhgp.kernels.level import Parts, Rows, lengths, owners
from torchhgp.search.context import Context
from torchhgp.search.preparation.finest import upload_edges


class Routes:
    """It reads the graph's own bundles: a level drops those inside one node, and they have a route too."""

    def __init__(self, graph: Bundles, context: Context) -> None:
        self._kernels, self._edges = context.kernels, upload_edges(graph, context)
        self._pin_bundles = owners(self._edges.sources)
        self._several = torch.zeros_like(lengths(self._edges.sources), dtype=torch.bool)
        self._several[self._edges.several] = True

    def of_nodes(self, parts: Parts) -> Tensor:
        """The routes that each node would have in a part of its own, if no destination moved."""
        reached = lengths(self._reach(parts))[self._pin_bundles]
        return reached.new_zeros(len(parts.ids)).index_add_(0, self._edges.sources.ids, reached)

    def of_parts(self, parts: Parts) -> Tensor:
        bundles, senders, edges = self._senders(parts)
        return edges.new_zeros(parts.total).index_add_(
            0, senders, edges * lengths(self._reach(parts))[bundles]
        )

    def savings(self, parts: Parts) -> tuple[Tensor, Tensor, Tensor]:
        """The pairs of parts that would have fewer routes as one than as two, and how many fewer."""
        reach, (bundles, senders, edges) = self._reach(parts), self._senders(parts)
        reached = owners(reach) * parts.total + reach.ids
        local = torch.isin(bundles * parts.total + senders, reached)
        # An edge of one part that reaches both has one route where it had two.
        near = self._kernels.take_rows(reach, bundles[local].int())
        pairs = [(senders[local][owners(near)], near.ids.long(), edges[local][owners(near)])]
        # An edge with sources in both has its routes once.
        shared = self._several[bundles]
        sending = self._kernels.map_rows(self._edges.sources._replace(shares=edges[:0]), *parts)
        fellows = self._kernels.take_rows(sending, bundles[shared].int())
        one, bundle = owners(fellows), bundles[shared][owners(fellows)]
        both = local[shared][one] & torch.isin(bundle * parts.total + fellows.ids, reached)
        once = (lengths(reach)[bundle] - both.long()) * (senders[shared][one] < fellows.ids)
        pairs.append((senders[shared][one], fellows.ids.long(), once))

        first, second, amounts = map(torch.cat, zip(*pairs))
        keys = torch.minimum(first, second) * parts.total + torch.maximum(first, second)
        keys, positions = keys[first != second].unique(return_inverse=True)
        saved = torch.zeros_like(keys).index_add_(0, positions, amounts[first != second])
        return (keys // parts.total).int(), (keys % parts.total).int(), saved

    def _reach(self, parts: Parts) -> Rows[Tensor]:
        return self._kernels.map_rows(self._edges.destinations, *parts)

    def _senders(self, parts: Parts) -> tuple[Tensor, Tensor, Tensor]:
        """Each bundle and part that has a source of it, and how many of its edges start there."""
        keys = self._pin_bundles * parts.total + parts.ids[self._edges.sources.ids]
        keys, pins = keys.unique(return_counts=True)
        bundles = keys // parts.total
        return bundles, keys % parts.total, torch.where(self._several[bundles], 1, pins)
