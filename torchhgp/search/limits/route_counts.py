"""Counting routes. A part has a route for each of its outbound edges and each part that the edge reaches."""

import torch
from torch import Tensor

from torchhgp.graph.bundles import Bundles
from torchhgp.kernels.level import Parts, Rows, lengths, owners
from torchhgp.search.context import Context
from torchhgp.search.uploads import upload_edges


class Routes:
    """Counts the routes of any partition of one graph.

    It reads the graph's own bundles: a level drops those inside one node, and they have a route too.
    """

    def __init__(self, graph: Bundles, context: Context) -> None:
        self._kernels = context.kernels
        self._edges = upload_edges(graph, context)
        self._source_bundles = owners(self._edges.sources)
        self._is_multi_source = torch.zeros_like(lengths(self._edges.sources), dtype=torch.bool)
        self._is_multi_source[self._edges.multi_source] = True

    def of_nodes(self, parts: Parts) -> Tensor:
        """The routes that each node would have in a part of its own, if no destination moved."""
        reached = lengths(self._reach(parts))[self._source_bundles]
        return reached.new_zeros(len(parts.ids)).index_add_(0, self._edges.sources.ids, reached)

    def of_parts(self, parts: Parts) -> Tensor:
        bundles, senders, edges = self._senders(parts)
        routes = edges * lengths(self._reach(parts))[bundles]
        return routes.new_zeros(parts.total).index_add_(0, senders, routes)

    def savings(self, parts: Parts) -> tuple[Tensor, Tensor, Tensor]:
        """The pairs of parts that would have fewer routes as one than as two, and how many fewer."""
        reach = self._reach(parts)
        reached_keys = owners(reach) * parts.total + reach.ids
        bundles, senders, edges = self._senders(parts)
        reaches_sender = torch.isin(bundles * parts.total + senders, reached_keys)

        # An edge that reaches its source's part and another has one route for the two, once they are merged.
        others = self._kernels.take_rows(reach, bundles[reaches_sender].int())
        entries = reaches_sender.nonzero().flatten()[owners(others)]
        by_destinations = senders[entries], others.ids.long(), edges[entries]

        # An edge with sources in both parts has its routes once. If it also reaches both, the merge
        # saves one route more than that, but two were counted above.
        is_multi_source = self._is_multi_source[bundles]
        sending = self._kernels.map_rows(self._edges.sources._replace(shares=edges[:0]), *parts)
        others = self._kernels.take_rows(sending, bundles[is_multi_source].int())
        entries = is_multi_source.nonzero().flatten()[owners(others)]
        reaches_other = torch.isin(bundles[entries] * parts.total + others.ids, reached_keys)
        routes = lengths(reach)[bundles[entries]] - (reaches_sender[entries] & reaches_other).long()
        is_ordered = senders[entries] < others.ids  # each pair is listed in both orders
        by_sources = senders[entries], others.ids.long(), torch.where(is_ordered, routes, 0)

        first, second, amounts = map(torch.cat, zip(by_destinations, by_sources))
        differ = first != second
        keys = torch.minimum(first, second) * parts.total + torch.maximum(first, second)
        keys, pairs = keys[differ].unique(return_inverse=True)
        saved = torch.zeros_like(keys).index_add_(0, pairs, amounts[differ])
        return (keys // parts.total).int(), (keys % parts.total).int(), saved

    def _reach(self, parts: Parts) -> Rows[Tensor]:
        """Bundle → the parts that hold its destinations."""
        return self._kernels.map_rows(self._edges.destinations, *parts)

    def _senders(self, parts: Parts) -> tuple[Tensor, Tensor, Tensor]:
        """Each pair of a bundle and a part with a source of it, and how many of its edges start there."""
        keys = self._source_bundles * parts.total + parts.ids[self._edges.sources.ids]
        keys, pins = keys.unique(return_counts=True)
        bundles = keys // parts.total
        return bundles, keys % parts.total, torch.where(self._is_multi_source[bundles], 1, pins)
