"""Counting routes. A part has a route for each of its outbound edges and each part that the edge reaches."""

import torch
from torch import Tensor

from torchhgp.kernels.level import Parts, Rows, lengths, owners
from torchhgp.search.context import Context
from torchhgp.search.problem import ROUTE_LOAD, Problem
from torchhgp.search.uploads import upload, upload_edges


class RouteLoads:
    """Counts the routes of any partition of one problem, in units of `ROUTE_LOAD`.

    It reads the graph's own bundles: a level drops those inside one node, and they have a route too.
    """

    def __init__(self, problem: Problem, context: Context) -> None:
        self._kernels = context.kernels
        self._constraints = problem.constraints
        self._constant = upload(problem.sums["max_routes"], context)
        self._edges = upload_edges(problem.graph, context)
        self._source_bundles = owners(self._edges.sources)
        self._is_multi_source = torch.zeros_like(lengths(self._edges.sources), dtype=torch.bool)
        self._is_multi_source[self._edges.multi_source] = True

    def count(self, parts: Parts) -> tuple[Tensor, Tensor]:
        """The load of each part, and that of each node if it shared its edges with no other source."""
        reach = self._reach(parts)
        sources = self._edges.sources.ids
        of_pins = self._entries(reach, self._source_bundles, parts.ids[sources], parts.total)
        of_nodes = self._constant.index_add(0, sources, ROUTE_LOAD * of_pins)
        of_parts = of_nodes.new_zeros(parts.total)
        if not len(self._edges.multi_source):
            return of_parts.index_add_(0, parts.ids, of_nodes), of_nodes
        bundles, senders, edges = self._senders(parts)
        of_parts.index_add_(
            0, senders, ROUTE_LOAD * edges * self._entries(reach, bundles, senders, parts.total)
        )
        return of_parts.index_add_(0, parts.ids, self._constant), of_nodes

    def _entries(self, reach: Rows[Tensor], bundles: Tensor, senders: Tensor, total: int) -> Tensor:
        """What an edge of each of these bundles takes in the part that sends it.

        Only a placement knows which routes leave their chip. With several chips, any to another part may.
        """
        routes = lengths(reach)[bundles]
        entries = self._constraints.most_entries_a_route(total)
        if entries == 1:
            return routes
        return entries * routes - (entries - 1) * _reaches(reach, bundles, senders, total)

    def savings(self, parts: Parts) -> tuple[Tensor, Tensor, Tensor]:
        """The pairs of parts that would have fewer routes as one than as two, and the least load saved."""
        reach = self._reach(parts)
        bundles, senders, edges = self._senders(parts)
        reaches_sender = _reaches(reach, bundles, senders, parts.total)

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
        reaches_other = _reaches(reach, bundles[entries], others.ids, parts.total)
        routes = lengths(reach)[bundles[entries]] - (reaches_sender[entries] & reaches_other).long()
        is_ordered = senders[entries] < others.ids  # each pair is listed in both orders
        by_sources = senders[entries], others.ids.long(), torch.where(is_ordered, routes, 0)

        first, second, amounts = map(torch.cat, zip(by_destinations, by_sources))
        differ = first != second
        keys = torch.minimum(first, second) * parts.total + torch.maximum(first, second)
        keys, pairs = keys[differ].unique(return_inverse=True)
        saved = torch.zeros_like(keys).index_add_(0, pairs, amounts[differ])
        return (keys // parts.total).int(), (keys % parts.total).int(), ROUTE_LOAD * saved

    def _reach(self, parts: Parts) -> Rows[Tensor]:
        """Bundle → the parts that hold its destinations."""
        return self._kernels.map_rows(self._edges.destinations, *parts)

    def _senders(self, parts: Parts) -> tuple[Tensor, Tensor, Tensor]:
        """Each pair of a bundle and a part with a source of it, and how many of its edges start there."""
        keys = self._source_bundles * parts.total + parts.ids[self._edges.sources.ids]
        keys, pins = keys.unique(return_counts=True)
        bundles = keys // parts.total
        return bundles, keys % parts.total, torch.where(self._is_multi_source[bundles], 1, pins)


def _reaches(reach: Rows[Tensor], bundles: Tensor, parts: Tensor, total: int) -> Tensor:
    """Whether each of these bundles has a destination in the part beside it."""
    reached = owners(reach) * total + reach.ids  # they are sorted, since each row is
    wanted = bundles * total + parts
    places = torch.searchsorted(reached, wanted)
    return torch.cat([reached, reached.new_full((1,), -1)])[places] == wanted
