"""The column of routes for a search from scratch, which lets layers with opposite needs share parts.

A layer with a wide fan-out uses up a part's routes with a few of its synapses, and a deep layer does the
reverse. No edge joins them, so no search would mix them. Instead their loads are inflated. The first layer
then ends in *pieces*, which use only a share of a part's routes, and some parts of the second, the *hosts*,
leave room for a piece. Packing pairs them afterwards.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, row_sums
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.problem import Problem
from torchhgp.search.uploads import upload

LOPSIDED = 3  # a part is cut into pieces if its routes are this many times as full as any other limit
PIECE_ROUTES = 0.55  # the share of a part's routes for a piece: over half, so that no two pieces merge again


def with_room_to_mix(
    problem: Problem, level: Level[Tensor], parts: Parts, routes: Tensor, context: Context
) -> Tensor:
    """The nodes' loads of `routes`, raised for pieces and hosts. `level` and its `parts` ignore routes."""
    limit = problem.limits["max_routes"]
    if context.least_parts == context.most_parts or problem.groups.any():
        return routes.clamp(max=limit)
    summed = [column for column, name in enumerate(problem.limits) if name in problem.sums]
    shares = _inflated(level, parts, routes.cpu().numpy() / limit, summed, context)
    return upload(np.rint(shares.clip(max=1) * limit).astype(np.int64), context)


def _inflated(
    level: Level[Tensor], parts: Parts, shares: np.ndarray, summed: list[int], context: Context
) -> np.ndarray:
    """The nodes' `shares` of the limit on routes, raised for those that are to form pieces and hosts."""
    ids = parts.ids.cpu().numpy()
    limits = np.array(context.limits)
    coarse = contract(level, *parts, context.kernels)
    fullness = context.kernels.node_loads(coarse).cpu().numpy() / limits  # [parts, columns]
    route_fullness = np.bincount(ids, shares)
    lopsided = np.flatnonzero(route_fullness > np.maximum(LOPSIDED * fullness.max(1), 1))
    if not len(lopsided):
        return shares

    # A piece has its share of the sums, but may need all the distinct edges of the part that it was in.
    piece_fullness = fullness[lopsided].mean(0)
    piece_fullness[summed] *= PIECE_ROUTES / route_fullness[lopsided].mean()
    kept = 1 - piece_fullness[summed].max()  # the share of its nodes that a host keeps
    edges_fit = (np.delete(fullness + piece_fullness, summed, 1) <= 1).all(1)
    routes_fit = route_fullness * kept <= 1 - PIECE_ROUTES

    # A host that loses nodes to new parts adds to the traffic in proportion to what it receives.
    weights = coarse.weights * (coarse.measures == 0)
    received = row_sums(coarse.inbound, weights[coarse.inbound.ids]).cpu().numpy()
    hosts = np.flatnonzero(edges_fit & routes_fit & (received <= received.mean()))
    hosts = hosts[received[hosts].argsort(kind="stable")]

    # Lopsided parts are cut in turn, for as long as there are hosts for their pieces.
    hosts_needed = np.ceil(route_fullness[lopsided].cumsum() / PIECE_ROUTES * kept).astype(np.int64)
    is_cut = hosts_needed <= len(hosts)
    in_piece = np.isin(ids, lopsided[is_cut])
    in_host = np.isin(ids, hosts[: hosts_needed[is_cut].max(initial=0)])

    # This one column must keep a host within the room that a piece leaves, of routes and of each sum.
    rooms = (limits * (1 - piece_fullness))[summed]
    sum_shares = (level.sums[:, summed].cpu().numpy() / rooms).max(1)
    host_shares = np.maximum(shares / (1 - PIECE_ROUTES), sum_shares)
    return np.select([in_host, in_piece], [host_shares, shares / PIECE_ROUTES], shares)
