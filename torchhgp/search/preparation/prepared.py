"""The level that a search runs on, and the ways between it and all nodes of the problem."""

from typing import NamedTuple

from torch import Tensor

from torchhgp.kernels.level import Level, Parts, node_count
from torchhgp.search.context import Context
from torchhgp.search.counting.limits import CountedLimits
from torchhgp.search.initial.growth import grow
from torchhgp.search.preparation.clusters import Clustered
from torchhgp.search.preparation.isolated import with_isolated
from torchhgp.search.refinement.rebalancing import repair
from torchhgp.search.solution import Solution, solution_of


class Prepared(NamedTuple):
    """The finest level of a search.

    Attributes:
        whole: the level with all nodes of `clustered.problem`.
        level: `whole` without its isolated nodes, and perhaps in another order.
        whole_ids: the id in `whole` of each node of `level`; None if the two are the same.
        start: the given parts of `level`, repaired so that they keep the limits.
        grown: parts of `level` from growth. They show how widely edges spread, and may be the start.
    """

    clustered: Clustered
    counted: CountedLimits
    whole: Level[Tensor]
    level: Level[Tensor]
    whole_ids: Tensor | None = None
    start: Solution | None = None
    grown: Solution | None = None

    def on_whole(self, parts: Parts, context: Context) -> Parts:
        """Parts of `level` as parts of `whole`."""
        if self.whole_ids is None:
            return parts
        ids = parts.ids.new_full((node_count(self.whole),), -1).index_copy_(0, self.whole_ids, parts.ids)
        if len(self.whole_ids) == len(ids):
            return Parts(ids, parts.total)
        return with_isolated(self.whole, ids, parts.total, context)

    def with_loads(self, loads: Tensor) -> "Prepared":
        """With new estimates for the counted limits: [nodes of `whole`, counted limits]."""
        whole = self.counted.with_loads(self.whole, loads)
        if self.whole_ids is None:
            return self._replace(whole=whole, level=whole)
        return self._replace(whole=whole, level=self.counted.with_loads(self.level, loads[self.whole_ids]))

    def starting_from(self, parts: Parts, context: Context) -> "Prepared":
        """With these parts of `whole` as the start, and with the counted limits estimated by them."""
        prepared = self.with_loads(self.counted.count(parts).of_nodes) if self.counted.columns else self
        if self.whole_ids is not None:
            parts = context.without_gaps(parts.ids.index_select(0, self.whole_ids), parts.total)
        return prepared._replace(start=repair(prepared.level, parts, context), grown=None)

    def regrown(self, context: Context) -> "Prepared":
        with context.monitor.phase("growth", node_count(self.level), "node"):
            parts, connectivity, _ = grow(self.level, context)
        return self._replace(start=None, grown=solution_of(parts, connectivity, context))
