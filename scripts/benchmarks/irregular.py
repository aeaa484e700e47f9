"""Networks with random wiring, in which hardly two neurons reach the same neurons."""

from itertools import pairwise

import numpy as np

from .layered import Targets


def reservoir(side: int, fanout: int = 128, reach: float = 6.4, seed: int = 1) -> Targets:
    """Neurons on a sheet, numbered at random: 95% Gaussian-local synapses, 5% uniform."""
    generator = np.random.default_rng(seed)
    neuron_at = generator.permutation(side * side).astype(np.uint32)
    targets: Targets = []
    for neuron, cell in enumerate(np.argsort(neuron_at)):
        count = generator.poisson(fanout)
        far = round(0.05 * count)
        y, x = np.rint(generator.normal(divmod(cell, side), reach, (6 * count, 2))).astype(int).T
        cells = (y * side + x)[(y >= 0) & (y < side) & (x >= 0) & (x < side)]
        first_draws = np.sort(np.unique(cells, return_index=True)[1])[: count - far]
        reached = np.union1d(neuron_at[cells[first_draws]], generator.integers(side * side, size=far))
        targets.append(reached[reached != neuron].astype(np.uint32))
    return targets


def cube(count: int, fanout: int, seed: int = 0) -> Targets:
    """The paper's kind of reservoir, from its authors' parameters: neurons in a unit cube, 1% far synapses.

    Nine neurons in ten hear only from below, and the rest only from above. The odds of a synapse fall with
    its length as a Gaussian of width 0.01.
    """
    from scipy.spatial import KDTree

    generator = np.random.default_rng(seed)
    points, sides = generator.random((count, 3)), np.where(generator.random(count) < 0.9, 1, -1)
    tree = KDTree(points)
    targets: Targets = []
    for neuron, wanted in enumerate(generator.poisson(fanout, count)):
        distances, near = tree.query(points[neuron], 14 * fanout)
        listening = sides[near] * (points[near, 2] - points[neuron, 2]) > 0
        keys = generator.gumbel(size=listening.sum()) - 0.5 * (distances[listening] / 0.01) ** 2
        far = round(0.01 * wanted)
        drawn = near[listening][np.argsort(-keys)[: wanted - far]]  # without replacement
        reached = np.union1d(drawn, generator.integers(count, size=far))
        targets.append(reached[reached != neuron].astype(np.uint32))
    return targets


def uniform(count: int, fanout: int = 32, seed: int = 0) -> Targets:
    """No locality at all."""
    rows = np.random.default_rng(seed).integers(count, size=(count, fanout))
    return [np.unique(row).astype(np.uint32) for row in rows]


def clustered(clusters: int = 40, hubs: int = 40, seed: int = 3) -> Targets:
    """Clusters of 80 to 400 neurons with a few stray synapses, and hubs that reach and hear all of them."""
    generator = np.random.default_rng(seed)
    bounds = np.cumsum([hubs, *generator.integers(80, 400, clusters)])
    count = int(bounds[-1])
    rows = [generator.integers(count, size=count // 12) for _ in range(hubs)]
    for start, stop in pairwise(bounds):
        for _ in range(start, stop):
            near = generator.integers(start, stop, generator.poisson(45))
            far = generator.integers(count, size=generator.poisson(3))
            rows.append(np.concatenate([near, far, generator.integers(hubs, size=generator.poisson(1))]))
    return [np.setdiff1d(row, neuron).astype(np.uint32) for neuron, row in enumerate(rows)]


def locally_connected(sides: tuple[int, ...] = (72, 64, 48, 32, 16), seed: int = 4) -> Targets:
    """Sheets of scattered neurons. Each neuron reaches the 25 to 60 nearest to it on the next sheet."""
    generator = np.random.default_rng(seed)
    sheets = [generator.random((side * side, 2)) @ [1, 1j] for side in sides]
    targets: Targets = []
    for sheet, following in pairwise(sheets):
        first = len(targets) + len(sheet)
        for place, count in zip(sheet, generator.integers(25, 61, len(sheet))):
            nearest = np.argpartition(np.abs(following - place), count)[:count]
            targets.append((first + np.sort(nearest)).astype(np.uint32))
    return targets + [np.empty(0, np.uint32)] * len(sheets[-1])
