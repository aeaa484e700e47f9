"""The kernels of `interface.Kernels` in Triton: compiled for CUDA tensors, interpreted for CPU tensors."""

from torchhgp.kernels.cuda.annealing import anneal
from torchhgp.kernels.cuda.candidates import best_candidates
from torchhgp.kernels.cuda.contraction import map_rows, merge_sources
from torchhgp.kernels.cuda.exact_matching import match_forest_exactly
from torchhgp.kernels.cuda.gains import best_moves, gains_in_sequence
from torchhgp.kernels.cuda.levels import bundle_scales, merge_amounts, totals, without_gaps
from torchhgp.kernels.cuda.matching import match_forest, propose_pairs
from torchhgp.kernels.cuda.near_twins import near_twins
from torchhgp.kernels.cuda.neighbours import best_among, merge_neighbours, neighbour_sets
from torchhgp.kernels.cuda.pairing import line_up_twins, line_up_two_hop, pair_in_line
from torchhgp.kernels.cuda.pin_counts import pin_counts
from torchhgp.kernels.cuda.rows import first_equal_rows, group_by, take_rows, transpose
from torchhgp.kernels.cuda.unions import node_loads, pairs_fit

__all__ = [
    "anneal",
    "best_among",
    "best_candidates",
    "best_moves",
    "bundle_scales",
    "first_equal_rows",
    "gains_in_sequence",
    "group_by",
    "line_up_twins",
    "line_up_two_hop",
    "map_rows",
    "match_forest",
    "match_forest_exactly",
    "merge_amounts",
    "merge_neighbours",
    "merge_sources",
    "near_twins",
    "neighbour_sets",
    "node_loads",
    "pair_in_line",
    "pairs_fit",
    "pin_counts",
    "propose_pairs",
    "take_rows",
    "totals",
    "transpose",
    "without_gaps",
]
