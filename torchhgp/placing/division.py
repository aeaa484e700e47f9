"""Divide the graph of parts among chips, with the balanced k-way search."""

import numpy as np
import torch

from torchhgp.graph.storage.bundling import from_rows
from torchhgp.graph.storage.rows import singles
from torchhgp.hardware.constraints import Constraints
from torchhgp.kernels import choose
from torchhgp.placing.problem import FREE, PartGraph
from torchhgp.runtime.threads import torch_on_one_thread
from torchhgp.search.context import context_for
from torchhgp.search.pipeline import search
from torchhgp.search.preparation.fixed import named
from torchhgp.search.presets import DEFAULT
from torchhgp.search.problem import Problem


def divide(links: PartGraph, rooms: np.ndarray, fixed: np.ndarray, seed: int) -> np.ndarray | None:
    """Each part's group, where group `g` has at most `rooms[g]` parts, or `None` if no division is found.

    The search has one limit for all. So where groups differ, each gets a fixed node that fills what it lacks.
    """
    count, most, sizes = len(rooms), int(rooms.max()), np.ones(links.num_parts, np.int64)
    anchored = None
    if (rooms < most).any() or (fixed != FREE).any() or count > links.num_parts:
        sizes, anchored = np.append(sizes, most - rooms), np.append(fixed, np.arange(count))
    once = links.owners < links.neighbours
    graph = from_rows(
        sizes, links.weights[once], singles(links.owners[once]), singles(links.neighbours[once])
    )
    problem = Problem(graph, Constraints(most, max_parts=count), fixed=anchored, least_parts=count)
    device, kernels = choose("cpu", None)
    with torch_on_one_thread(), torch.inference_mode():
        parts = search(problem, DEFAULT, context_for(problem, kernels, device, seed))
    if parts.total > count:
        return None
    return named(parts.ids.numpy().astype(np.int64), anchored)[: links.num_parts]
