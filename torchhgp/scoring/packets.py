"""The packets that cores need, and those that they get on a chip that routes by the sending core."""

from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import reach
from torchhgp.graph.storage.rows import select
from torchhgp.scoring.passes import first_sources


class Packets(NamedTuple):
    """Packets that arrive at cores, each counted with its edge's weight. The sender's own core counts too.

    Attributes:
        needed: one for each core that holds a destination of the edge.
        delivered: one for each core that holds a destination of any edge from the sender's core.
    """

    needed: float
    delivered: float


def count_packets(bundles: Bundles, parts: np.ndarray, num_parts: int) -> Packets:
    """An edge leaves from its lowest source, and one with none arrives only where needed. O(bundled pins)."""
    reached = reach(bundles, parts, num_parts)
    has_source, sources = first_sources(bundles)
    senders = parts[sources].astype(np.int64)

    # The edges of one part reach few distinct sets of parts, so each set is listed once for that part.
    keys = np.unique(reached.numbers[has_source].astype(np.int64) * num_parts + senders)
    sets, set_senders = np.divmod(keys, num_parts)
    receivers = select(reached.rows, sets)
    pairs = np.unique(set_senders.repeat(receivers.lengths) * num_parts + receivers.ids)
    receivers_of_part = np.bincount(pairs // num_parts, minlength=num_parts)

    needed = reached.sizes
    delivered = needed.copy()
    delivered[has_source] = receivers_of_part[senders]
    return Packets(float((bundles.weights * needed).sum()), float((bundles.weights * delivered).sum()))
