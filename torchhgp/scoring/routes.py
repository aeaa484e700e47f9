"""Which of each part's routes stay near: on its own core, or on its own chip."""

import numpy as np

from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.quotient import reach


def routes_within(bundles: Bundles, parts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each part, its routes to the parts that have the same place: int64. `places` has each part's."""
    num_parts = len(places)
    num_places = int(places.max(initial=0)) + 1
    set_of_edge, reached = reach(bundles, parts, num_parts)
    sets = np.arange(reached.num_rows).repeat(reached.lengths)
    reached_places = np.sort(sets * num_places + places[reached.ids])

    # The sources that an edge has in one part share its routes.
    edges = np.arange(len(bundles.weights)).repeat(np.diff(bundles.source_offsets))
    edges, senders = np.divmod(np.unique(edges * num_parts + parts[bundles.sources]), max(num_parts, 1))
    wanted = set_of_edge[edges].astype(np.int64) * num_places + places[senders]
    routes = reached_places.searchsorted(wanted, "right") - reached_places.searchsorted(wanted, "left")
    return np.bincount(senders, routes, num_parts).astype(np.int64)
