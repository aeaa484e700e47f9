"""The operations of `interface.Kernels` in Numba, on as many threads as torch is set to use."""

from torchhgp.kernels.annealing.annealing_cpu import anneal
from torchhgp.kernels.coarsening.candidates_cpu import best_candidates
from torchhgp.kernels.coarsening.contraction_cpu import map_rows, merge_sources
from torchhgp.kernels.coarsening.exact_matching_cpu import match_forest_exactly
from torchhgp.kernels.coarsening.matching_cpu import match_forest, propose_pairs
from torchhgp.kernels.coarsening.near_twins_cpu import near_twins
from torchhgp.kernels.coarsening.neighbours_cpu import best_among, merge_neighbours, neighbour_sets
from torchhgp.kernels.coarsening.pairing_cpu import line_up_twins, line_up_two_hop, pair_in_line
from torchhgp.kernels.coarsening.unions_cpu import node_loads, pairs_fit
from torchhgp.kernels.common.levels_cpu import bundle_scales, merge_amounts, totals, without_gaps
from torchhgp.kernels.common.rows_cpu import first_equal_rows, group_by, take_rows, transpose
from torchhgp.kernels.refinement.gains_cpu import best_moves, gains_in_sequence
from torchhgp.kernels.refinement.pin_counts_cpu import pin_counts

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
