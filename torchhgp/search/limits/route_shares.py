"""The column of routes for a search from scratch, which lets layers with opposite needs share parts.

A layer with a wide fan-out uses up a part's routes with a few of its synapses, and a deep layer does the
reverse. No edge joins them, so no search would mix them. Instead each gets a share of a part: the first is
cut into *pieces*, some parts of the second leave room as *hosts*, and packing then pairs them.
"""

import numpy as np
from torch import Tensor

from torchhgp.kernels.level import Level, Parts, row_sums
from torchhgp.search.coarsening.contraction import contract
from torchhgp.search.context import Context
from torchhgp.search.preparation.finest import upload

WHOLE = 1 << 20  # the column's limit
LOPSIDED = 3  # a part is cut into pieces if its routes are this many times as full as any other limit
PIECE = 0.55  # the share of the routes that a piece takes: over half, so that no two pieces merge again


def route_shares(
    level: Level[Tensor], parts: Parts, routes: Tensor, limit: int, summed: list[int], context: Context
) -> Tensor:
    """Each node's load. `routes` are the nodes', and `summed` the columns that are sums over nodes."""
    ids, shares = parts.ids.cpu().numpy(), routes.cpu().numpy() / limit
    coarse, limits = contract(level, *parts, context.kernels), np.array(context.limits)
    fullness = context.kernels.node_loads(coarse).cpu().numpy() / limits
    filled = np.bincount(ids, shares)
    lopsided = np.flatnonzero(filled > np.maximum(LOPSIDED * fullness.max(1), 1))
    if len(lopsided) and context.least_parts < context.most_parts and not bool(level.groups.any()):
        weights = coarse.weights * (coarse.measures == 0)
        received = row_sums(coarse.inbound, weights[coarse.inbound.ids]).cpu().numpy()
        # A piece has its share of the sums, but may need all the distinct edges of the part that it was in.
        piece = fullness[lopsided].mean(0)
        piece[summed] *= PIECE / filled[lopsided].mean()
        kept = 1 - piece[summed].max()
        fits = (np.delete(fullness + piece, summed, 1) <= 1).all(1) & (filled * kept <= 1 - PIECE)
        # A host that loses nodes to new parts adds to the traffic in proportion to what it receives.
        hosts = np.flatnonzero(fits & (received <= received.mean()))
        hosts = hosts[received[hosts].argsort(kind="stable")]
        needed = np.ceil(filled[lopsided].cumsum() / PIECE * kept).astype(np.int64)
        served = needed <= len(hosts)
        is_piece, is_host = (
            np.isin(ids, lopsided[served]),
            np.isin(ids, hosts[: needed[served].max(initial=0)]),
        )
        own = (level.sums[:, summed].cpu().numpy() / (limits * (1 - piece))[summed]).max(1)
        shares = np.where(
            is_host, np.maximum(shares / (1 - PIECE), own), shares / np.where(is_piece, PIECE, 1)
        )
    return upload(np.ceil(shares.clip(max=1) * WHOLE).astype(np.int64), context)
