"""What a format would lose of a graph. Each check gives a phrase, or None where nothing is lost."""

from pathlib import Path

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Bundles
from torchhgp.graph.formats.streams import extension


def refuse(path: Path, *losses: str | None) -> None:
    """Raise `InputError` with all the phrases among `losses`, if there are any."""
    if any(losses):
        raise InputError(
            f"Cannot save {path}: {extension(path)} would lose {'; and '.join(filter(None, losses))}. "
            "Save as .npz, which keeps everything."
        )


def describe(lost: np.ndarray, what: str, noun: str) -> str | None:
    """The phrase for losing `what`. The mask `lost` has an entry for each `noun`, "node" or "edge"."""
    if not lost.any():
        return None
    return f"{what} ({np.count_nonzero(lost):,} of {len(lost):,} {noun}s, first {noun} {lost.argmax():,})"


def node_sizes(bundles: Bundles) -> str | None:
    return describe(bundles.node_sizes != 1, "node sizes other than 1", "node")


def no_source(bundles: Bundles) -> str | None:
    return describe(np.diff(bundles.source_offsets) == 0, "edges with no source", "edge")


def several_sources(bundles: Bundles) -> str | None:
    return describe(np.diff(bundles.source_offsets) > 1, "edges with several sources", "edge")


def fractional_weights(bundles: Bundles) -> str | None:
    return describe(bundles.weights != np.floor(bundles.weights), "fractional weights", "edge")


def weights_beyond_float32(bundles: Bundles) -> str | None:
    """Rounding to seven digits is allowed. A weight that overflows or underflows is lost."""
    weights = bundles.weights
    limits = np.finfo(np.float32)
    with np.errstate(over="ignore"):
        changed = weights.astype(np.float32) != weights
    lost = changed & ((weights > float(limits.max)) | (weights < float(limits.tiny)))
    return describe(lost, "weights outside the range of a 32-bit float", "edge")
