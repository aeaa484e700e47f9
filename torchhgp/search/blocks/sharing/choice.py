"""Choosing block shapes where kernels are shared: the fewest blocks that fit, and then the fewest packets.

A block's memory follows its channels and its routes follow its area, so few shapes fit. Estimates rank all
shapes of a layer. The scorer then counts the chosen blocks, and an estimate that was too low is raised.
"""

from typing import NamedTuple

import numpy as np

from torchhgp.errors import InfeasibleError
from torchhgp.graph.bundles import Bundles, Population
from torchhgp.hardware.constraints import PART_LIMITS, figure
from torchhgp.scoring.counts import score
from torchhgp.scoring.memory_needs import estimated_bits
from torchhgp.scoring.node_loads import NODE_LOADS
from torchhgp.scoring.sharing.listed import listed_synapses
from torchhgp.scoring.validity import most_route_entries
from torchhgp.search.blocks.estimates import TiledLayer, layers_of
from torchhgp.search.blocks.fitting import mixed_ids, require_one_group, require_within
from torchhgp.search.blocks.shapes import Shape, Shapes, block_ids
from torchhgp.search.blocks.sharing.estimates import sent_axons, shared_loads
from torchhgp.search.problem import Problem


class SharedTiling(NamedTuple):
    """Blocks that each fit a part."""

    shapes: Shapes
    blocks: np.ndarray  # each node's block
    loads: dict[str, np.ndarray]  # [blocks] for each limit: what a block counts in a part of its own


class _LayerShapes:
    """The shapes that could tile one layer, best first, with the estimated loads of a block of each.

    A load is its estimate times a factor, which is all that is learnt from exact counts.
    """

    def __init__(self, shapes: np.ndarray) -> None:
        self.shapes = shapes
        self.nodes = shapes.prod(1)
        self.estimates: dict[str, np.ndarray] = {}
        self.factors: dict[str, float] = {}
        self.is_open = np.ones(len(shapes), np.bool_)  # whether no exact count has ruled a shape out
        self.chosen = 0

    def choose(self, capacities: dict[str, float], most_nodes: float) -> Shape:
        """The best shape that seems to fit, or else the smallest."""
        fits = self.is_open & (self.nodes <= most_nodes)
        for name, capacity in capacities.items():
            fits &= self.factors[name] * self.estimates[name] <= capacity
        self.chosen = int(fits.argmax() if fits.any() else self.nodes.argmin())
        return tuple(self.shapes[self.chosen].tolist())

    @property
    def can_shrink(self) -> bool:
        return bool(self.nodes[self.chosen] > self.nodes.min())

    def rule_out(self, overloads: dict[str, float]) -> None:
        """Learn that the chosen shape has these loads, which are too high."""
        self.is_open[self.chosen] = False
        for name, load in overloads.items():
            self.factors[name] = max(self.factors[name], load / self.estimates[name][self.chosen])


class SharedChooser:
    """Finds the tilings of one problem. Populations with a `given` shape keep it."""

    def __init__(self, problem: Problem, given: Shapes) -> None:
        self._problem = problem
        self._given = given
        constraints = problem.constraints
        self._capacities = {name: constraints.ceiling(name) for name in constraints.part_limits()}
        self._populations = {name: each for name, each in problem.populations.items() if each.nodes}
        listed = listed_synapses(problem.graph, constraints)
        self._node_loads = self._loads_of_nodes(listed)
        whole_layers = layers_of(problem.graph, self._populations.values(), problem.groups)
        listed_layers = layers_of(listed, self._populations.values(), problem.groups)
        self._layers = {
            name: self._shapes_of(name, *layers)
            for name, *layers in zip(self._populations, whole_layers, listed_layers)
        }

    def tiling(self, node_shares: np.ndarray | None = None) -> SharedTiling:
        """With `node_shares`, those of a block's nodes add up to about 1 at the most."""
        problem = self._problem
        shapes: Shapes = {name: (1,) * len(each.shape) for name, each in problem.populations.items()}
        while True:
            for name, (start, stop, _) in self._populations.items():
                share = 0 if node_shares is None else node_shares[start:stop].mean()
                shapes[name] = self._layers[name].choose(self._capacities, 1 / share if share else np.inf)
            shapes |= self._given
            blocks = block_ids(problem.populations, shapes, len(problem.groups))
            tiling = SharedTiling(shapes, blocks, self._loads_alone(blocks))
            if not self._shrink_overloaded(tiling):
                return tiling

    def _shrink_overloaded(self, tiling: SharedTiling) -> bool:
        """Rule out each shape whose blocks do not fit, and return whether there was any."""
        problem = self._problem
        has_mixed_ids = mixed_ids(problem, tiling.blocks)
        has_shrunk = False
        for name, (start, stop, _) in self._populations.items():
            layer = self._layers[name]
            own = tiling.blocks[start:stop]
            fullest = {limit: loads[own].max() for limit, loads in tiling.loads.items()}
            overloads = {limit: load for limit, load in fullest.items() if load > self._capacities[limit]}
            if name in self._given:
                subject = f"A block of shape {tiling.shapes[name]} of population {name!r}"
                require_one_group(subject, own, problem.groups[start:stop])
                for limit, load in overloads.items():
                    require_within(subject, load, limit, problem.constraints)
            elif layer.can_shrink and (overloads or has_mixed_ids[own].any()):
                layer.rule_out(overloads)
                if has_mixed_ids[own].any():
                    layer.is_open &= 2 * layer.nodes <= layer.nodes[layer.chosen]
                has_shrunk = True
        if not has_shrunk:
            self._require_fitting(tiling)
        return has_shrunk

    def _require_fitting(self, tiling: SharedTiling) -> None:
        """Whatever is still too full is a single neuron."""
        for limit, loads in tiling.loads.items():
            if loads.max() > self._capacities[limit]:
                node = int((tiling.blocks == loads.argmax()).argmax())
                layers = [
                    f" of layer {name!r}" for name, each in self._populations.items() if node in each.nodes
                ]
                row = PART_LIMITS[limit]
                raise InfeasibleError(
                    f"Found no blocks that fit with shared kernels: alone, a neuron{''.join(layers)} has "
                    f"{row.amount(figure(loads.max()), row.chip_unit)}, and a core takes "
                    f"{figure(self._problem.constraints.capacity(limit))} ({limit}). It is not proven that "
                    f"no partition exists. Leave out share_kernels. {row.layer_remedy}".rstrip()
                )

    def _loads_alone(self, blocks: np.ndarray) -> dict[str, np.ndarray]:
        """Where the blocks might take several chips, their routes leave room for any placement."""
        graph, constraints = self._problem.graph, self._problem.constraints
        scored = score(graph, blocks, int(blocks.max()) + 1, constraints)
        loads = {name: scored.counts(name) for name in self._capacities}
        if "max_routes" in loads:
            loads["max_routes"] = most_route_entries(scored, constraints)
        return loads

    def _loads_of_nodes(self, listed: Bundles) -> dict[str, np.ndarray]:
        """For the limits to which each node adds a share that is known."""
        loads = {
            name: NODE_LOADS[name](self._problem.graph) for name in self._capacities if name in NODE_LOADS
        }
        if "max_memory" in self._capacities:
            loads["max_memory"] = estimated_bits(listed, self._problem.constraints) / 8
        return loads

    def _shapes_of(self, name: str, whole: TiledLayer, listed: TiledLayer) -> _LayerShapes:
        """`whole` has all synapses into the layer, and `listed` those that are not shared."""
        population = self._populations[name]
        if name in self._given:
            shapes = np.minimum([self._given[name]], population.shape).astype(np.int64)
        else:
            shapes = whole.block_shapes()
        estimates = whole.estimates(shapes)
        # Packets that differ only by rounding are a tie, which the order of the shapes settles.
        layer = _LayerShapes(shapes[np.lexsort((estimates.packets.astype(np.float32), estimates.blocks))])
        for limit in self._capacities:
            layer.estimates[limit] = layer.nodes
            loads = self._node_loads.get(limit)
            layer.factors[limit] = 0 if loads is None else loads[population.start : population.stop].mean()
        self._add_convolutions(layer, population, listed.estimates(layer.shapes).inbound)
        return layer

    def _add_convolutions(self, layer: _LayerShapes, population: Population, inbound: np.ndarray) -> None:
        """Give the layer its estimates of axons, memory and routes. `inbound` counts only listed axons."""
        constraints = self._problem.constraints
        memory = constraints.memory
        shortest_rows = inbound * memory.row_bits(1, memory.weight_bits) / 8
        size = np.maximum(layer.nodes * layer.factors.get("max_memory", 0), shortest_rows)
        for convolution in self._problem.graph.convolutions:
            if convolution.first_receiver == population.start:
                loads = shared_loads(convolution, layer.shapes, population.shape, constraints)
                inbound = inbound + loads.inbound
                size = size + loads.bits / 8
            if convolution.first_sender == population.start:
                # The routes of an axon depend on the next layer's blocks, so their factor starts at 0.
                layer.estimates["max_routes"] = sent_axons(convolution, layer.shapes, population.shape)
        # No estimate may be 0, since no factor could then correct it.
        layer.estimates |= {"max_inbound": np.maximum(inbound, 1), "max_memory": np.maximum(size, 1)}
        layer.factors |= {"max_inbound": 1, "max_memory": 1}
