"""Count what an assignment costs and what a graph needs, with no state shared with the search."""

from torchhgp.scoring.counts import Score, score
from torchhgp.scoring.feasibility import fewest_parts, require_feasible

__all__ = ["Score", "fewest_parts", "require_feasible", "score"]
