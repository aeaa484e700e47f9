"""Divide the graph of parts among chips, with the partitioner."""

import numpy as np
import torch

from torchhgp.constraints import Constraints
from torchhgp.kernels import choose
from torchhgp.placing.problem import FREE, Links
from torchhgp.runtime.threads import torch_on_one_thread
from torchhgp.search.context import Context
from torchhgp.search.pipeline import search
from torchhgp.search.presets import preset_options
from torchhgp.search.problem import Problem
from torchhgp.storage.bundling import from_rows
from torchhgp.storage.rows import singles


def divide(links: Links, rooms: np.ndarray, fixed: np.ndarray, seed: int) -> np.ndarray | None:
    """Each part's group, where group `g` has at most `rooms[g]` parts, or `None` if no division is found."""
    if (fixed != FREE).any():
        return None
    once = links.owners < links.neighbours
    ends = singles(links.owners[once]), singles(links.neighbours[once])
    graph = from_rows(np.ones(links.num_parts, np.int64), links.weights[once], *ends)
    problem = Problem(graph, Constraints(int(rooms.min()), max_parts=len(rooms)))
    limits = tuple(problem.limits.values())
    context = Context(choose("cpu", None)[1], limits, torch.device("cpu"), seed, most_parts=len(rooms))
    with torch_on_one_thread():
        parts = search(problem, None, preset_options("default"), context)
    return parts.ids.numpy().astype(np.int64) if parts.total <= len(rooms) else None
