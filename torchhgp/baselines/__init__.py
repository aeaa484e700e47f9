"""The three sequential methods that the paper compares itself with.

Each searches on one CPU thread, and returns a valid `Partition` or raises `InfeasibleError`.
"""

from functools import partial

from torchhgp.baselines.driver import run_baseline
from torchhgp.baselines.filling import fill_by_overlap
from torchhgp.baselines.multilevel import coarsen_and_refine
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.hardware.constraints import Constraints
from torchhgp.results.partition import Partition
from torchhgp.scoring.in_order import fill_in_order

__all__ = ["one_pass", "overlap", "sequential_multilevel"]


def one_pass(graph: Hypergraph, constraints: Constraints | str = "small") -> Partition:
    """Take the nodes of `graph` in id order, and open a new part when the next would break `constraints`."""
    return run_baseline("one_pass", fill_in_order, graph, constraints)


def overlap(graph: Hypergraph, constraints: Constraints | str = "small") -> Partition:
    """Fill parts in turn within `constraints`, each with the nodes of `graph` that share most with it."""
    return run_baseline("overlap", fill_by_overlap, graph, constraints)


def sequential_multilevel(
    graph: Hypergraph, constraints: Constraints | str = "small", *, seed: int = 0
) -> Partition:
    """As hMETIS: pair the nodes of `graph` level by level, then refine within `constraints` by FM moves.

    `seed` fixes the random order of the pairing.
    """
    search = partial(coarsen_and_refine, seed=seed)
    return run_baseline("sequential_multilevel", search, graph, constraints)
