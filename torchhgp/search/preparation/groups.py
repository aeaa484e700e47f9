"""Groups: nodes of different groups never share a part."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torchhgp.errors import InputError
from torchhgp.graph.bundles import Population
from torchhgp.graph.storage.arrays import numbers


def group_ids(groups: Any, num_nodes: int, populations: Mapping[str, Population]) -> np.ndarray:
    """Check the argument `groups`, and number its groups from 0 with no gaps: int64 [nodes]."""
    if groups is None:
        return np.zeros(num_nodes, np.int64)
    remedy = f"Give a whole number for each of the {num_nodes:,} nodes"
    if isinstance(groups, str):
        if groups != "population":
            raise InputError(f"groups is {groups!r}. {remedy}, or 'population'.")
        if not populations and num_nodes:
            raise InputError(
                f"groups is 'population', but only models and NIR graphs have populations. {remedy}."
            )
        labels = np.zeros(num_nodes, np.int64)
        for index, population in enumerate(populations.values()):
            labels[population.start : population.stop] = index
    else:
        labels = numbers(groups, "groups")
        if labels.shape != (num_nodes,):
            raise InputError(f"groups has shape {labels.shape}. {remedy}.")
        if labels.dtype.kind == "f":
            is_whole = np.isfinite(labels) & (labels == labels.round())
            if not is_whole.all():
                node = is_whole.argmin()
                raise InputError(f"groups puts node {node} in group {labels[node]}. {remedy}.")
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def split_by_group(parts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Cut each part that mixes groups into one part for each group, and number all from 0 with no gaps."""
    parts = np.unique(parts, return_inverse=True)[1]
    return np.unique(parts * (groups.max(initial=0) + 1) + groups, return_inverse=True)[1]
