"""Halve parts, which keeps every limit but `max_routes` and `max_parts`."""

import numpy as np


def halved(parts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Ids, with gaps, in which the later nodes of each `chosen` part form a part of their own."""
    counts, ranks = np.bincount(parts), np.empty_like(parts)
    ranks[parts.argsort(kind="stable")] = np.arange(len(parts))
    return 2 * parts + (chosen[parts] & (ranks >= (counts.cumsum() - counts // 2)[parts]))
