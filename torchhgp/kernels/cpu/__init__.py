"""The kernels of `interface.Kernels` in Numba, on all threads."""

from torchhgp.kernels.cpu.candidates import best_candidates
from torchhgp.kernels.cpu.contraction import map_rows, merge_sources
from torchhgp.kernels.cpu.matching import match_forest, propose_pairs
from torchhgp.kernels.cpu.rows import first_equal_rows, group_by, take_rows, transpose
from torchhgp.kernels.cpu.unions import node_loads, pairs_fit

__all__ = [
    "best_candidates",
    "first_equal_rows",
    "group_by",
    "map_rows",
    "match_forest",
    "merge_sources",
    "node_loads",
    "pairs_fit",
    "propose_pairs",
    "take_rows",
    "transpose",
]
