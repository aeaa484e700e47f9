"""The operations that a set of kernels provides. The Numba and Triton sets give the same integer results.

Ids (nodes, bundles, clusters, parts) are int32 tensors; all other numbers are int64. A node that has no
mate, candidate or other partner is given as its own. No operation changes its arguments.
`level.py` defines bundles, shares, cells, loads and tallies.
"""

from typing import Generic, NamedTuple, Protocol

from torch import Tensor

from torchhgp.kernels.level import Array, Level, Parts, Rows
from torchhgp.kernels.schedule import Annealed, Penalties, Schedule

SAMPLE_STEP = 0x9E3779B1  # 2³² ÷ the golden ratio, so that any run of bundles is sampled evenly

# These two are for `line_up_twins`.
TWIN_BIAS = 32  # twins whose outbound bundles rate this many times their inbound ones are left to ratings
RANK_BITS = 4  # twins are ordered by the weight that they send, to a precision of one part in 2^RANK_BITS

# These are for `near_twins`, which says what each of them means.
COORDINATES = 16  # of 32 bits each, so that a point is the size of a cache line
COORDINATE_BITS = 16  # few enough for the CPU to add two coordinates in one word
PROBED_BUNDLES = 8  # with PROBED_PINS, this bounds a node's probes whatever its degree
PROBED_PINS = 16
NOISE_BOUND = 4  # one link in 500 then joined two positions of a pruned layer; at 10, one in 50
JUMPS = 6  # a jump can double how far a choice reaches, so these span chains of up to 64 nodes


class Totals(NamedTuple):
    """Sums over a whole level."""

    weight: int  # of the bundles that are no tallies
    connected: int  # the number of nodes that have a pin
    loads: list[int]  # of a part that held all nodes
    tallies: list[int]  # the number of tallies in each column


class Scaling(NamedTuple):
    """How to compute each bundle's *scale*: what a unit of its weight adds to a rating.

    The scale is 2^16, or with `per_pin` 2^16 // (pins − 1). With `root` too, it is the square root of 2^32 //
    (pins − 1) instead, rounded down. All sources count as one pin. A tally gets 0, and so does a bundle of
    more than `largest` pins.

    With a `degree`, bundles with more destinations than that are sampled, so that a node keeps about that
    many. One whose middle destination has c > `degree` inbound bundles stays if u × c >> 32 < `degree`, where
    u is the low 32 bits of bundle × SAMPLE_STEP + seed. Its scale then grows by c ÷ `degree`, to at most
    2^16.
    """

    per_pin: bool
    largest: int
    degree: int = 0
    seed: int = 0
    root: bool = False


class Rating(NamedTuple, Generic[Array]):
    """How to score two nodes for merging.

    Each common bundle adds its scale × its weight for two destinations, or × the share for a source and
    a destination. With a total s above 0, and a random 16-bit u that is the same from either side, they score
    1 + s + (s × (u × noise >> 16) >> 16).
    """

    scales: Array  # [bundles], at most 2^16; 0 for tallies, and for all that ratings leave out
    free: Array  # bool [nodes]; any other node neither has candidates nor is one
    noise: int  # at most 2^12
    seed: int


class Candidates(NamedTuple, Generic[Array]):
    """Each node's best neighbours: the best first, and the larger id first among equals.

    A row with too few is filled up with the node itself, at score 0.
    """

    nodes: Array  # [nodes, count]
    scores: Array  # [nodes, count]


class Line(NamedTuple, Generic[Array]):
    """Distinct unmatched nodes, in the order in which they pair up within each run of equal keys."""

    nodes: Array
    keys: Array  # int64, one for each place


class Merged(NamedTuple, Generic[Array]):
    """The fields of a coarser `Level`, apart from its rows."""

    bundles: Array  # the finer bundle that each one takes its rows from
    weights: Array
    multiplicities: Array
    measures: Array
    first_tally: int
    sums: Array
    groups: Array


class Moves(NamedTuple, Generic[Array]):
    """A sequence of distinct nodes, each with a part other than its own to go to."""

    nodes: Array  # [moves]
    targets: Array  # [moves]


class Kernels(Protocol):
    """Each operation states its result, how it breaks ties, and its cost. `backends/` implements them."""

    def take_rows(self, rows: Rows[Tensor], chosen: Tensor) -> Rows[Tensor]:
        """The rows `chosen`, in that order. O(their ids)."""

    def transpose(self, rows: Rows[Tensor], count: int) -> Rows[Tensor]:
        """For each id below `count`, the rows that hold it, with their shares. O(ids)."""

    def group_by(self, keys: Tensor, count: int) -> Rows[Tensor]:
        """For each key below `count`, the positions that hold it: a stable sort. O(keys)."""

    def first_equal_rows(self, rows: Rows[Tensor], kinds: Tensor) -> Tensor:
        """For each row, the first one with the same ids and the same kind. O(ids)."""

    def map_rows(self, rows: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
        """Each row's set of `clusters[id]`, all below `count`. `rows` may be in any order. O(ids)."""

    def merge_sources(
        self,
        members: Rows[Tensor],
        sources: Rows[Tensor],
        destinations: Rows[Tensor],
        clusters: Tensor,
        count: int,
    ) -> Rows[Tensor]:
        """Row r: the clusters of the sources of the bundles `members[r]`, with their shares added up,
        less the clusters in `destinations[r]`. A bundle is a member of at most one row.
        O(source pins × log row length)."""

    def merge_amounts(
        self,
        level: Level[Tensor],
        leaders: Tensor,
        destinations: Rows[Tensor],
        sources: Rows[Tensor],
        clusters: Parts,
    ) -> Merged[Tensor]:
        """Add each bundle's amounts to its leader's, and each node's to its cluster's. O(nodes + bundles).

        A bundle's *leader* is the first of the bundles that it merges with. `destinations` and `sources` are
        the leaders' rows of clusters. A leader with one pin goes into that cluster's sums. The other leaders
        stay, in the stable order of their middle destinations, with the tallies last.
        """

    def without_gaps(self, ids: Tensor, count: int) -> Parts:
        """Number the ids that occur from 0, in the same order. All are below `count`. O(ids + count)."""

    def totals(self, level: Level[Tensor]) -> Totals:
        """The level's `Totals`. O(nodes + bundles)."""

    def bundle_scales(self, level: Level[Tensor], scaling: Scaling) -> Tensor:
        """[bundles]: the `scales` of a `Rating`. O(bundles)."""

    def node_loads(self, level: Level[Tensor]) -> Tensor:
        """[nodes, columns]: the loads of a part that holds just that node. O(pins)."""

    def pairs_fit(
        self, level: Level[Tensor], loads: Tensor, limits: Tensor, first: Tensor, second: Tensor
    ) -> Tensor:
        """Whether two different nodes `first[i]` and `second[i]` are of one group, and together keep
        every limit. `loads` is `node_loads(level)`. O(their pins)."""

    def near_twins(self, level: Level[Tensor], seed: int, least_degree: int) -> Tensor:
        """For each node, an earlier one whose inbound bundles seem drawn from the same pool. O(pins).

        Bundle b starts at the *point* whose coordinate c is the low COORDINATE_BITS of
        mix(seed, b × COORDINATES + c). Then each node takes the mean point of its inbound bundles, each
        bundle that of its destinations, and each node that of its bundles again. A mean of n points is their
        sum × (2^31 // n) >> 31, and a distance is a sum of squares.

        A node with d ≥ `least_degree` inbound bundles probes those at the places k × d // PROBED_BUNDLES of
        its row. Its *radius* is NOISE_BOUND × its mean distance to them // d. In each of them in turn it goes
        back over up to PROBED_PINS destinations before itself, and takes the first one that is of its group,
        has at least `least_degree` inbound bundles too, and lies within the radius. Then, JUMPS times, all
        nodes at once exchange their choice for that node's choice, where this lies within twice their radius.
        """

    def line_up_twins(
        self, level: Level[Tensor], classes: Tensor, scales: Tensor, fewest: Tensor
    ) -> Line[Tensor]:
        """A line of the nodes whose class has more than `fewest[node]` nodes, and more than one. O(pins).

        *Twins* have the same inbound bundles, and form a class. `classes`, which are the line's keys, are
        `first_equal_rows` of the inbound rows. A class is left out unless Σ weight × scale over that row is
        above its nodes' mean outbound Σ share × scale ÷ TWIN_BIAS, rounded down. Within a class the stable
        order is by 1 + Σ outbound shares, cut off RANK_BITS after its leading bit.
        """

    def line_up_two_hop(self, level: Level[Tensor], mates: Tensor, best: Tensor) -> Line[Tensor]:
        """A line of the unmatched nodes that have a key, in the keys' stable order. O(nodes + bundles).

        The key is the node's best candidate, `best[node]`. Where that is the node itself, the key is the
        number of nodes plus its last inbound bundle, or with none its last outbound one.
        """

    def pair_in_line(
        self, level: Level[Tensor], loads: Tensor, limits: Tensor, mates: Tensor, line: Line[Tensor]
    ) -> Tensor:
        """`mates`, with the first two nodes of each run matched, then the next two, and so on.

        Two that do not fit stay unmatched. O(their pins).
        """

    def neighbour_sets(self, level: Level[Tensor]) -> Rows[Tensor]:
        """For each node, the others in its bundles below `first_tally`, unless both are sources there.
        Raises `InputError` where they cannot fit in memory. O(Σ |bundle|²)."""

    def merge_neighbours(self, neighbours: Rows[Tensor], clusters: Tensor, count: int) -> Rows[Tensor]:
        """For each of `count` clusters, the others that hold a neighbour of its nodes. O(neighbours)."""

    def best_candidates(
        self, level: Level[Tensor], loads: Tensor, limits: Tensor, rating: Rating[Tensor], count: int
    ) -> Candidates[Tensor]:
        """Each node's `count` highest-scoring neighbours that it fits with. O(Σ |bundle|²)."""

    def best_among(
        self,
        level: Level[Tensor],
        neighbours: Rows[Tensor],
        loads: Tensor,
        limits: Tensor,
        rating: Rating[Tensor],
        count: int,
    ) -> Candidates[Tensor]:
        """`best_candidates`, with a node's row of `neighbour_sets(level)` as its bins. O(Σ |bundle|²)."""

    def propose_pairs(self, candidates: Candidates[Tensor], mates: Tensor) -> tuple[Tensor, Tensor]:
        """Each unmatched node's first unmatched candidate, and its score. O(candidates)."""

    def match_forest(self, pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
        """`mates` with the paper's matches added. Two-cycles match. Any other node matches its pair if it
        is the best that proposes to it, by score and then id, and the pair does not match upward. O(nodes).
        """

    def match_forest_exactly(self, pairs: Tensor, scores: Tensor, mates: Tensor) -> Tensor:
        """`mates` with the heaviest matching of the proposals added. O(nodes).

        A node's *children* propose to it and are in no two-cycle. Going up, each child offers its score less
        its own *worth*. The best offer above 0, by size and then id, wins, and is the node's worth; with
        none, the worth is 0. A two-cycle matches if its score is at least the sum of its worths. Going down,
        each node that is still free matches its winner.
        """

    def pin_counts(self, level: Level[Tensor], parts: Tensor, num_parts: int) -> Rows[Tensor]:
        """For each bundle, the parts that hold a pin of it, with its cells there as shares. O(pins)."""

    def best_moves(
        self,
        level: Level[Tensor],
        counts: Rows[Tensor],
        parts: Tensor,
        rooms: Tensor,
        part_groups: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Each node's best part to move to alone, and its gain: the fall in connectivity. O(pins × parts).

        `counts` is `pin_counts`. A part is open to a node of its group whose `sums` are at most its `rooms`
        [parts, columns]. The larger id wins a tie. With no gain above 0, a node has its own part and 0.
        """

    def gains_in_sequence(
        self, level: Level[Tensor], counts: Rows[Tensor], parts: Tensor, num_parts: int, moves: Moves[Tensor]
    ) -> Tensor:
        """[moves]: the fall in connectivity at each move, once all before it are made. `counts` is
        `pin_counts` before any of them. At most O(Σ |bundle| over the pins of the moves)."""

    def anneal(
        self, level: Level[Tensor], parts: Tensor, penalties: Penalties[Tensor], schedule: Schedule
    ) -> Annealed[Tensor]:
        """Run the schedule's sweeps from `parts`. `schedule.py` states a sweep. O(sweeps × pins)."""
