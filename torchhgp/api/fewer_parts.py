"""Why a network needs as many parts as it does, and what its user can change so that it needs fewer."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from torchhgp.errors import Error
from torchhgp.graph.hypergraph import Hypergraph
from torchhgp.graph.storage.rows import offsets_of
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, part_noun
from torchhgp.hardware.overrides import may_raise, overridden
from torchhgp.results.reports.formatting import percent, plural
from torchhgp.scoring.feasibility import bounds_by_limit, fewest_parts
from torchhgp.scoring.inputs import input_nodes, with_inputs_apart
from torchhgp.scoring.sharing.listed import can_share
from torchhgp.search.preparation.groups import group_ids

MOST_LAYERS_NAMED = 3


class Change(NamedTuple):
    """One thing that the user can do, and the lower bound on the parts after it."""

    action: str
    keyword: str
    flag: str
    fewest_parts: int | None  # None where only reading the network again would tell


@dataclass(frozen=True)
class Demand:
    """A network under its limits.

    Attributes:
        groups: as `partition` takes them.
        read_unfolded: reads the network again with `pooling="neurons"`, where its source is at hand.
    """

    graph: Hypergraph
    constraints: Constraints
    groups: Any = None
    read_unfolded: Callable[[], Hypergraph] | None = None

    def of_graph(self, graph: Hypergraph) -> "Demand":
        """The same for a changed graph. Groups that were given node by node need the same nodes."""
        keeps_groups = isinstance(self.groups, str) or graph.num_nodes == self.graph.num_nodes
        return replace(self, graph=graph, groups=self.groups if keeps_groups else None)

    def group_ids(self) -> np.ndarray:
        graph = self.graph
        ids = group_ids(self.groups, graph.num_nodes, graph.populations)
        return with_inputs_apart(ids, graph.bundles, graph.populations, self.constraints.chip)

    def fewest_parts(self) -> int:
        return fewest_parts(self.graph.bundles, self.constraints, self.group_ids())

    def bounds_of_whole(self) -> dict[str, float]:
        """For each limit that is set, the parts that the network fills at the least, not rounded up."""
        one_group = np.zeros(self.graph.num_nodes, np.int64)
        bounds = bounds_by_limit(self.graph.bundles, self.constraints, one_group, 1)
        return {name: float(parts[0]) for name, parts in bounds.items()}

    def bounds_of_layers(self) -> dict[str, np.ndarray]:
        """The same for each layer by itself, and last for the nodes in no layer: [layers + 1]."""
        num_groups = len(self.graph.populations) + 1
        return bounds_by_limit(self.graph.bundles, self.constraints, _layer_ids(self.graph), num_groups)

    def binding_limit(self) -> str | None:
        """The limit that asks for the most parts, or None if the network counts toward no limit."""
        bounds = {name: parts for name, parts in self.bounds_of_whole().items() if parts}
        return max(bounds, key=lambda name: bounds[name], default=None)

    def heaviest_layers(self, limit: str | None) -> dict[str, float]:
        """The few layers that use most of a limit, each with its share, largest first."""
        if limit is None or not self.graph.populations:
            return {}
        parts = self.bounds_of_layers()[limit]
        names = list(self.graph.populations)
        heaviest = np.argsort(-parts[:-1], kind="stable")[:MOST_LAYERS_NAMED]
        return {names[layer]: float(parts[layer] / parts.sum()) for layer in heaviest if parts[layer]}

    def changes(self) -> list[Change]:
        """The changes that lower the bound, or that might. None of them touches a chip's own limits."""
        bound = self.fewest_parts()
        found = [
            *_inputs_off_the_chip(self),
            *_shared_kernels(self),
            *_fewer_bits(self),
            *_pooling_as_neurons(self),
        ]
        return [each for each in found if each.fewest_parts is None or each.fewest_parts < bound]

    def advice(self) -> list[str]:
        """The lines that end a refusal for lack of parts."""
        limit = self.binding_limit()
        noun = part_noun(self.constraints)
        lines = [binding_text(limit, self.heaviest_layers(limit)), *changes_text(self.changes(), noun)]
        if limit is not None and may_raise(self.constraints, limit):
            lines.append(f"A higher {limit} would need fewer {noun}s.")
        return [line for line in lines if line]


def _layer_ids(graph: Hypergraph) -> np.ndarray:
    """Each node's layer. Nodes in no layer come after the last one."""
    populations = graph.populations
    ids = np.full(graph.num_nodes, len(populations))
    for layer, population in enumerate(populations.values()):
        ids[population.start : population.stop] = layer
    return ids


def binding_text(limit: str | None, heaviest_layers: dict[str, float]) -> str:
    if limit is None:
        return ""
    sentence = f"The limit that binds is {limit}"
    if not heaviest_layers:
        return f"{sentence}."
    shares = ", ".join(f"{name!r} ({percent(share, 1)})" for name, share in heaviest_layers.items())
    return f"{sentence}. The layers that use the most {PART_LIMITS[limit].chip_unit} are {shares}."


def changes_text(changes: list[Change], noun: str) -> list[str]:
    if not changes:
        return []
    lines = ["What you can change, and the lower bound after each change alone:"]
    for action, keyword, flag, parts in changes:
        bound = "known once the network is read again" if parts is None else plural(parts, noun)
        lines.append(f"- {action}, with {keyword} or {flag}: {bound}")
    return lines


def _inputs_off_the_chip(demand: Demand) -> Iterator[Change]:
    graph = demand.graph
    bundles = graph.bundles
    is_input = input_nodes(bundles, graph.populations)
    if not is_input.any():
        return

    stays = ~is_input[bundles.sources]
    without_inputs = bundles._replace(
        node_sizes=np.where(is_input, 0, bundles.node_sizes),
        source_offsets=offsets_of(stays)[bundles.source_offsets],
        sources=bundles.sources[stays],
    )
    changed = Hypergraph(without_inputs, graph.populations, details=graph.details)
    bound = demand.of_graph(changed).fewest_parts()
    yield Change("Send the inputs from off the chip", "external_inputs=True", "--external-inputs", bound)


def _shared_kernels(demand: Demand) -> Iterator[Change]:
    constraints = demand.constraints
    if can_share(demand.graph.bundles, constraints):
        bound = replace(demand, constraints=overridden(constraints, {"share_kernels": True})).fewest_parts()
        yield Change("Share the kernels of convolutions", "share_kernels=True", "--share-kernels", bound)


def _fewer_bits(demand: Demand) -> Iterator[Change]:
    constraints = demand.constraints
    bits = constraints.memory.weight_bits // 2
    if bits:
        bound = replace(demand, constraints=overridden(constraints, {"weight_bits": bits})).fewest_parts()
        yield Change("Use narrower weights", f"weight_bits={bits}", f"--weight-bits {bits}", bound)


def _pooling_as_neurons(demand: Demand) -> Iterator[Change]:
    if not demand.graph.details.unfolded_fan_in:
        return
    unfolded = _unfolded(demand)
    bound = None if unfolded is None else demand.of_graph(unfolded).fewest_parts()
    yield Change("Give pooling layers neurons of their own", 'pooling="neurons"', "--pooling neurons", bound)


def _unfolded(demand: Demand) -> Hypergraph | None:
    if demand.read_unfolded is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The first reading has given them.
        try:
            return demand.read_unfolded()
        except Error:  # Such as from a generator of examples, which the first reading has used up.
            return None
