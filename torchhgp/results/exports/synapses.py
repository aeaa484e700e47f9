"""A hypergraph's synapses one by one, for the simulators that take its wiring."""

from collections.abc import Callable
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.storage.bundling import destination_counts, destination_rows
from torchhgp.graph.storage.rows import select

Strengths = float | Callable[[np.ndarray, np.ndarray], Any]


def listed_synapses(bundles: Bundles, simulator: str) -> tuple[np.ndarray, np.ndarray]:
    """The node ids `(pre, post)`, with a synapse from every source of an edge to every destination."""
    require_sources(bundles, simulator)
    num_sources = np.diff(bundles.source_offsets)
    targets = select(destination_rows(bundles), np.arange(len(num_sources)).repeat(num_sources))
    return bundles.sources.repeat(np.diff(targets.offsets)).astype(np.int64), targets.ids.astype(np.int64)


def require_sources(bundles: Bundles, simulator: str) -> None:
    sourceless = np.count_nonzero((np.diff(bundles.source_offsets) == 0) & (destination_counts(bundles) > 0))
    if sourceless:
        raise InputError(
            f"Edges with no source ({sourceless:,} here) cannot be exported: in {simulator} every spike "
            "starts at a neuron. Use a directed graph, and read a model without external_inputs=True."
        )


def checked_strengths(strengths: Strengths, pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """float64 [synapses], from the argument `strengths`."""
    given = strengths(pre.copy(), post.copy()) if callable(strengths) else strengths
    try:
        values = np.broadcast_to(np.asarray(given, np.float64), pre.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            "strengths must be one number, or a function of the arrays (pre, post) that returns a number "
            f"for each of the {len(pre):,} synapses."
        ) from error
    if not np.isfinite(values).all():
        raise InputError("strengths gives None, NaN or infinity. Give a finite number for each synapse.")
    return values
