"""Halve parts, which keeps every limit but `max_routes` and `max_parts`."""

import numpy as np


def halved(parts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Part ids, with gaps, in which the later half of each part in the mask `chosen` is a part of its own."""
    counts = np.bincount(parts)
    ranks = np.empty_like(parts)  # of the nodes, when sorted by part and then by id
    ranks[parts.argsort(kind="stable")] = np.arange(len(parts))
    middles = counts.cumsum() - counts // 2
    moves = chosen[parts] & (ranks >= middles[parts])
    return np.where(moves, 2 * parts + 1, 2 * parts)
