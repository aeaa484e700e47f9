"""Connectivity on generated networks of each kind, with shuffled ids. A worse search fails here."""

import numpy as np
import pytest

from tests.search.problems import circuit, convolutions, sheet, shuffled
from torchhgp import Constraints, partition

# The bounds are on the mean over `SEEDS`, for `default` and for `fast`: 4 to 6% above what each reaches.
# Without annealing, `default` is 20% to 50% above what it reaches.
SEEDS = range(4)
CASES = {
    "convolutional": (lambda: shuffled(convolutions(20)), Constraints(256, 400), (5800, 6100)),
    "pruned": (lambda: shuffled(convolutions(20), 0.3), Constraints(200, 400), (6400, 6750)),
    "recurrent": (lambda: sheet(48, 40, 4), Constraints(128, 600), (5330, 5330)),
    "circuit": (circuit, Constraints(256), (622, 680)),
}


@pytest.mark.parametrize("kind", CASES)
def test_connectivity_stays_within_its_bound(kind):
    build, limits, bounds = CASES[kind]
    graph = build()
    for preset, bound in zip(("default", "fast"), bounds, strict=True):
        found = [partition(graph, limits, preset=preset, seed=seed).connectivity for seed in SEEDS]
        assert np.mean(found) <= bound, preset
