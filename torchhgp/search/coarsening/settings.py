"""The settings of coarsening. A preset gives them, and the plan fits them to a graph."""

from dataclasses import dataclass, replace

TWO_HOP_SHARE = 0.25  # with more nodes unmatched, circuits and stars would crawl through a hundred levels


@dataclass(frozen=True)
class Coarsening:
    """With every default, coarsening is the paper's as printed.

    Attributes:
        per_pin: what an edge adds to a rating is divided by its size.
        root: it is divided by the square root of that size instead.
        noise: the most that random noise adds to a rating, as a share of it; at most 1/16.
        candidates: the neighbours that each node may propose to, in as many rounds of matching.
        exact_matching: find the heaviest matching of the proposals, by dynamic programming.
        closest_pairs: match only the pairs that belong together most clearly; see `closest_pairs.py`.
        materialise: keep every node's neighbours in memory, and update them level by level.
        largest_rated: a bundle with more pins than this is left out of ratings.
        rated_degree: a node with more inbound bundles is rated on a sample of about this many; 0 for all.
        twins: nodes with the same inbound bundles pair without a rating, up to this many a cluster.
        twins_first: if over this share of a level's nodes pair as twins, the others are not rated there.
        near_twins: first contract the nodes that would be twins but for pruning.
        two_hop: if over this share of a level's nodes find no mate, they pair with a neighbour's neighbour.
        least_shrink: a level that loses a smaller share of its nodes turns two-hop matching on, or if that is
            on already, ends coarsening.
        spacing: a level is kept only if the next finer one has this many times its nodes.
        num_parts: stop at a few nodes for each of this many parts. None goes on until no pair fits a part.
    """

    per_pin: bool = False
    root: bool = False
    noise: float = 0.0
    candidates: int = 1
    exact_matching: bool = False
    closest_pairs: bool = False
    materialise: bool = True
    largest_rated: int = 2**31
    rated_degree: int = 0
    twins: int = 0
    twins_first: float = 1
    near_twins: bool = False
    two_hop: float = 1
    least_shrink: float = 0.001
    spacing: float = 1
    num_parts: int | None = None

    @property
    def has_two_hop(self) -> bool:
        return self.two_hop < 1

    def with_two_hop(self) -> "Coarsening":
        return replace(self, two_hop=TWO_HOP_SHARE)

    def with_closest_pairs(self) -> "Coarsening":
        """Heavy neighbours rate highest, so the closest is often not the first candidate.

        Many nodes are meant to wait for a better mate, so two-hop matching starts only when nearly all do.
        """
        return replace(self, closest_pairs=True, candidates=4, two_hop=11 / 12, least_shrink=1 / 30)
