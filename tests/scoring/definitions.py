"""Seeded random hypergraphs, and every count stated in plain Python from its definition."""

import random
from typing import NamedTuple

from torchhgp import Hypergraph

COUNTS = ("sizes", "inbound", "outbound", "incident", "synapses", "routes")
LIMIT_OF = dict(zip(COUNTS, ("max_size", *(f"max_{count}" for count in COUNTS[1:])), strict=True))


class Case(NamedTuple):
    edges: list  # (set of sources, set of destinations)
    weights: list
    sizes: list

    def graph(self):
        edges = [(sorted(sources), sorted(destinations)) for sources, destinations in self.edges]
        return Hypergraph.from_edges(
            edges, weights=self.weights, num_nodes=len(self.sizes), node_sizes=self.sizes
        )


def random_case(seed, most_nodes=30, most_edges=40):
    """With self-loops, several sources, no source, no destinations and shared destination sets."""
    generator = random.Random(seed)
    nodes = range(generator.randint(1, most_nodes))

    def some(most):
        return set(generator.sample(nodes, generator.randint(0, min(most, len(nodes)))))

    shared = [some(8) for _ in range(3)]
    edges = [
        (some(generator.choice([1, 1, 3])), generator.choice([*shared, some(3), some(10)]))
        for _ in range(generator.randint(0, most_edges))
    ]
    weights = [generator.choice([0, 0.25, 1, 3.5]) for _ in edges]
    return Case(edges, weights, [generator.choice([0, 1, 1, 1, 3]) for _ in nodes])


def random_assignment(case, seed):
    """Part ids from 0 with no gaps."""
    generator = random.Random(seed)
    most = generator.randint(1, len(case.sizes))
    ids = [generator.randrange(most) for _ in case.sizes]
    return [sorted(set(ids)).index(part) for part in ids]


def connectivity(case, parts):
    touched = (len({parts[node] for node in sources | destinations}) for sources, destinations in case.edges)
    return sum(weight * max(count - 1, 0) for weight, count in zip(case.weights, touched, strict=True))


def counts_of(case, parts, part):
    held = {node for node, each in enumerate(parts) if each == part}
    return {
        "sizes": sum(case.sizes[node] for node in held),
        "inbound": sum(bool(held & destinations) for _, destinations in case.edges),
        "outbound": sum(bool(held & sources) for sources, _ in case.edges),
        "incident": sum(bool(held & (sources | destinations)) for sources, destinations in case.edges),
        "synapses": sum(len(held & destinations) for _, destinations in case.edges),
        "routes": sum(
            len({parts[node] for node in destinations})
            for sources, destinations in case.edges
            if held & sources
        ),
    }


def counts(case, parts):
    """Each count's name, and its value in each part."""
    each = [counts_of(case, parts, part) for part in range(max(parts) + 1)]
    return {name: [of_part[name] for of_part in each] for name in COUNTS}


def keeps(case, parts, limits):
    """Whether an assignment keeps `limits`, a dict such as {"max_size": 3}."""
    most = {LIMIT_OF[name]: max(values) for name, values in counts(case, parts).items()}
    most["max_parts"] = len(set(parts))
    return all(most[name] <= limit for name, limit in limits.items())
