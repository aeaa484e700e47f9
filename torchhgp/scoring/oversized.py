"""The sentences that say which nodes break a limit even alone in a part, and what to do about it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from torchhgp.graph.bundles import Population
from torchhgp.graph.storage.relays import FEWEST_INPUTS
from torchhgp.hardware.constraints import PART_LIMITS, Constraints, Kind, figure
from torchhgp.hardware.overrides import may_raise

_FAN_IN_LIMITS = (
    "max_inbound",
    "max_incident",
    "max_synapses",
    "max_memory",
)  # those that relays can help to keep
_SPLIT = "pass split=True, which adds relays for partial sums."


class OversizedNodes(NamedTuple):
    """A limit that some nodes break alone."""

    name: str
    needs: np.ndarray  # [nodes]: what each counts toward the limit
    constraints: Constraints
    widest_fan_in: int  # that a node may have under all the limits

    def sentences(
        self,
        populations: Mapping[str, Population],
        node_names: Sequence[str] | None,
        unfolded_fan_in: Mapping[str, int],
    ) -> list[str]:
        """One for each layer that has such nodes, and one for all that are in no layer."""
        name, chip = self.name, self.constraints.chip
        holder = "a core" if populations else "a part"
        if chip is not None:
            holder = f"a {chip.name} core"
        takes = f"and {holder} takes {figure(self.constraints.capacity(name))} ({name})."
        nodes = np.flatnonzero(self.needs > self.constraints.ceiling(name))
        found = []
        for layer, population in populations.items():
            inside = (nodes >= population.start) & (nodes < population.stop)
            if count := int(inside.sum()):
                who = f"{count:,} {'neuron' if count == 1 else 'neurons'} of layer {layer!r}"
                have = self._have(nodes[inside], PART_LIMITS[name].chip_unit)
                found.append(f"{who} {have}, {takes} {self._layer_remedy(unfolded_fan_in.get(layer))}")
                nodes = nodes[~inside]
        if len(nodes):
            worst = int(nodes[self.needs[nodes].argmax()])
            who = f"Node {worst}" if node_names is None else f"Node {str(node_names[worst])!r}"
            split = "split the node."
            if len(nodes) > 1:
                who += f" and {len(nodes) - 1:,} more"
                split = "split the nodes."
            if self._relays_help():
                split = _SPLIT
            remedy = split[0].upper() + split[1:]
            if may_raise(self.constraints, name, self.needs[worst]):
                remedy = f"Raise {name} to at least {figure(self.needs[worst])}, or {split}"
            found.append(f"{who} {self._have(nodes, PART_LIMITS[name].unit)}, {takes} {remedy}")
        return found

    def _have(self, nodes: np.ndarray, unit: str) -> str:
        """Such as "have 4,608 inbound axons each"."""
        limit = PART_LIMITS[self.name]
        least, most = self.needs[nodes].min(), self.needs[nodes].max()
        span = figure(most) if least == most else f"{figure(least)} to {figure(most)}"
        if limit.kind is Kind.ROUTES:
            span = f"at least {span}"
        amount = limit.amount(span, unit)
        return f"has {amount}" if len(nodes) == 1 else f"have {amount} each"

    def _relays_help(self) -> bool:
        return self.name in _FAN_IN_LIMITS and self.widest_fan_in >= FEWEST_INPUTS

    def _layer_remedy(self, unfolded_fan_in: int | None) -> str:
        """`unfolded_fan_in` is what the layer would have without folded pooling, if that widens it."""
        if not self._relays_help():
            remedy = PART_LIMITS[self.name].layer_remedy
            if may_raise(self.constraints, self.name, self.needs.max()):
                return f"{remedy} Or raise {self.name}." if remedy else f"Raise {self.name}."
            return remedy or "Split its neurons."
        if unfolded_fan_in is None:
            return f"Prune the layer, or {_SPLIT}"
        unfold = f'Folded pooling widens it: pass pooling="neurons", which leaves {unfolded_fan_in:,}'
        return f"{unfold}." if unfolded_fan_in <= self.widest_fan_in else f"{unfold}, and then {_SPLIT}"
