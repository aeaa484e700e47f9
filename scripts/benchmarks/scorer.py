"""Read clean `.snn` and `.hgr` files, and score assignments edge by edge, with no code of torchhgp's."""

import functools
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from .networks import Limits


class Graph(NamedTuple):
    """Edge `e` has the pins `pins[starts[e]:stops[e]]`. In a directed graph the first is its source."""

    node_sizes: np.ndarray
    weights: np.ndarray
    pins: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    directed: bool

    @property
    def num_pins(self) -> int:
        return int((self.stops - self.starts).sum())


class Score(NamedTuple):
    connectivity: float
    parts: int
    largest_size: int
    largest_inbound: int

    def keeps(self, limits: Limits) -> bool:
        inbound_holds = limits.max_inbound is None or self.largest_inbound <= limits.max_inbound
        return self.largest_size <= limits.max_size and inbound_holds


@functools.lru_cache(maxsize=1)
def read(path: Path) -> Graph:
    return _read_snn(path) if path.suffix == ".snn" else _read_hgr(path)


def _read_snn(path: Path) -> Graph:
    words = np.asarray(np.memmap(path, "<u4", "c"))
    bounds = [2]
    for _ in range(words[1]):
        bounds.append(bounds[-1] + words.item(bounds[-1]) + 3)
    starts, stops = np.array(bounds[:-1], np.int64) + 1, np.array(bounds[1:], np.int64) - 1
    weights = words[stops].view("<f4").astype(float)
    return Graph(np.ones(words[0], np.int64), weights, words, starts, stops, directed=True)


def _read_hgr(path: Path) -> Graph:
    lines = [line for line in path.read_text().splitlines() if line.strip() and line[0] != "%"]
    header, *rows = (np.array(line.split(), np.int64) for line in lines)
    edges, nodes, flags = [*header, 0][:3]
    weighted = flags % 10
    weights = np.array([row[0] if weighted else 1 for row in rows[:edges]], float)
    sizes = np.concatenate(rows[edges:]) if flags >= 10 else np.ones(nodes, np.int64)
    pins = np.concatenate([row[weighted:] - 1 for row in rows[:edges]]).astype(np.uint32)
    bounds = np.cumsum([0, *(len(row) - weighted for row in rows[:edges])])
    return Graph(sizes, weights, pins, bounds[:-1], bounds[1:], directed=False)


def score(graph: Graph, assignment: np.ndarray) -> Score:
    if assignment.shape != graph.node_sizes.shape:
        raise ValueError(f"The assignment has {len(assignment)} ids for {len(graph.node_sizes)} nodes.")
    used, parts = np.unique(assignment, return_inverse=True)
    touched, inbound = _count(graph.pins, graph.starts, graph.stops, graph.directed, parts, len(used))
    connectivity = float(graph.weights @ np.maximum(touched - 1, 0))
    return Score(connectivity, len(used), int(np.bincount(parts, graph.node_sizes).max()), int(inbound.max()))


@numba.njit
def _count(
    pins: np.ndarray, starts: np.ndarray, stops: np.ndarray, directed: bool, parts: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The parts that each edge touches, and the edges that are inbound to each part."""
    touched, inbound = np.zeros(len(starts), np.int64), np.zeros(count, np.int64)
    last_edge = np.full(count, -1)
    for edge in range(len(starts)):
        for pin in range(starts[edge] + directed, stops[edge]):
            part = parts[pins[pin]]
            if last_edge[part] != edge:
                last_edge[part] = edge
                inbound[part] += 1
                touched[edge] += 1
        if directed and last_edge[parts[pins[starts[edge]]]] != edge:
            touched[edge] += 1
    return touched, inbound
