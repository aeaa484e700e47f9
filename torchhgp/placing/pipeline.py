"""From the traffic between parts to a core for each."""

import numpy as np

from torchhgp.placing.annealing import anneal
from torchhgp.placing.chips import over_chips
from torchhgp.placing.problem import FREE, Grid, Problem, links_of
from torchhgp.placing.requests import Request
from torchhgp.scoring.traffic import Traffic


def place(traffic: Traffic, request: Request) -> np.ndarray:
    """int64 [parts]: the least traffic between chips that can be found, and then the fewest hops."""
    mesh, count = request.mesh, len(request.pinned)
    if not count:
        return request.pinned
    # The core at each site, by the column and row of its tile on the whole grid.
    cores = np.arange(mesh.num_cores).reshape(*mesh.chips, mesh.width, mesh.height, -1).swapaxes(1, 2)
    cores = cores.reshape(mesh.chips[0] * mesh.width, mesh.chips[1] * mesh.height, -1)
    grid = Grid(
        np.isin(cores, request.dead, invert=True).astype(np.int64), cores[..., 0] // mesh.cores_per_chip
    )
    pinned = np.where(request.pinned == FREE, FREE, np.argsort(cores.ravel())[request.pinned])
    problem = Problem(links_of(*traffic, count), grid, pinned, np.ones(count, np.int64))
    generator = np.random.default_rng(request.seed)
    problem, sites = over_chips(problem, mesh, request.spare_chips, generator)
    return cores.ravel()[anneal(problem, sites, generator)]
