"""What a set of kernels must do. `cpu` and `cuda` each do all of it, with the same integer results.

Ids (nodes, bundles, clusters, parts) are int32 tensors; all other numbers are int64. Where a node may
have no partner, it has itself. No kernel changes its arguments.
"""

from typing import Generic, NamedTuple, Protocol

from torch import Tensor

from torchhgp.level import Array, Level, Rows


class Rating(NamedTuple, Generic[Array]):
    """How much two nodes want to merge.

    Each common bundle adds its scale × its weight for two destinations, or × the share for a source and
    a destination. With a total above 0, s = total // (the sum of their masses), and a symmetric random
    16-bit u, they score 1 + s + (s × (u × noise >> 16) >> 16).
    """

    scales: Array  # [bundles], at most 2^16; 0 for tallies, and for all that ratings leave out
    masses: Array  # [nodes]; a node of mass 0 neither has candidates nor is one
    noise: int  # at most 2^12
    seed: int


class Candidates(NamedTuple, Generic[Array]):
    """Best first, and the larger id first among equals. A row ends with the node itself, at score 0."""

    nodes: Array  # [nodes, count]
    scores: Array  # [nodes, count]


class Kernels(Protocol):
    def take_rows(self, rows: Rows[Tensor], chosen: Tensor) -> Rows[Tensor]:
        """The rows `chosen`, in that order. O(their ids)."""

    def transpose(self, rows: Rows[Tensor], count: int) -> Rows[Tensor]:
        """For each id below `count`, the rows that hold it, with their shares. O(ids)."""

    def group_by(self, keys: Tensor, count: int) -> Rows[Tensor]:
        """For each key below `count`, the positions that hold it: a stable sort. O(keys)."""

    def first_equal_rows(self, rows: Rows[Tensor], kinds: Tensor) -> Tensor:
        """For each row, the first one with the same ids and the same kind. O(ids)."""

    def map_rows(self, rows: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
        """Each row's set of `clusters[id]`, all below `count`. `rows` may be unsorted and repeat ids. O(ids)."""

    def merge_sources(
        self,
        members: Rows[Tensor],
        sources: Rows[Tensor],
        destinations: Rows[Tensor],
        clusters: Tensor,
        count: int,
    ) -> Rows[Tensor]:
        """Row r: the clusters of the sources of the bundles `members[r]`, with their shares added up,
        less the clusters in `destinations[r]`. O(source pins × log row length)."""

    def node_loads(self, level: Level[Tensor]) -> Tensor:
        """[nodes, columns]: the loads of a part that holds just that node. O(pins)."""

    def pairs_fit(
        self, level: Level[Tensor], loads: Tensor, limits: Tensor, first: Tensor, second: Tensor
    ) -> Tensor:
        """Whether two different nodes `first[i]` and `second[i]` are of one group, and together keep
        every limit. `loads` is `node_loads(level)`. O(their pins)."""

    def best_candidates(
        self, level: Level[Tensor], loads: Tensor, limits: Tensor, rating: Rating[Tensor], count: int
    ) -> Candidates[Tensor]:
        """Each node's `count` highest-scoring neighbours that it fits with. O(Σ |bundle|²)."""

    def propose_pairs(self, candidates: Candidates[Tensor], mates: Tensor) -> tuple[Tensor, Tensor]:
        """Each unmatched node's first unmatched candidate, and its score. O(candidates)."""

    def match_forest(self, pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
        """`mates` with the paper's matches added. Two-cycles match. Any other node matches its pair if it
        is the best that proposes to it, by score and then id, and the pair does not match upward. O(nodes)."""
