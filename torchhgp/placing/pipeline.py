"""The steps of placement: choose the chips, lay the parts out on them, and improve that by annealing."""

import numpy as np

from torchhgp.hardware.chips import Mesh
from torchhgp.placing.annealing import anneal
from torchhgp.placing.chips import place_on_chips
from torchhgp.placing.problem import FREE, Grid, PlacementProblem, part_graph_of
from torchhgp.placing.requests import PlacementRequest
from torchhgp.scoring.traffic import Traffic


def place(traffic: Traffic, request: PlacementRequest) -> np.ndarray:
    """int64 [parts]: a core for each part, with little traffic between chips first, and then few hops."""
    mesh, num_parts = request.mesh, len(request.pinned)
    if num_parts == 0:
        return np.empty(0, np.int64)
    cores = _cores_on_grid(mesh)
    is_live = np.isin(cores, request.dead, invert=True)
    core_of_site = cores.ravel()
    site_of_core = np.argsort(core_of_site)
    problem = PlacementProblem(
        part_graph_of(traffic.senders, traffic.receivers, traffic.weights, num_parts),
        Grid(capacity=is_live.astype(np.int64), chips=cores[..., 0] // mesh.cores_per_chip),
        pinned=np.where(request.pinned == FREE, FREE, site_of_core[request.pinned]),
        sizes=np.ones(num_parts, np.int64),
    )
    generator = np.random.default_rng(request.seed)
    problem, sites = place_on_chips(problem, mesh, request.may_use_spare_chips, generator)
    return core_of_site[anneal(problem, sites, generator)]


def _cores_on_grid(mesh: Mesh) -> np.ndarray:
    """int64 [columns, rows, slots]: the cores of each tile, on the whole grid of chips."""
    by_chip = np.arange(mesh.num_cores).reshape(*mesh.chips, mesh.width, mesh.height, -1)
    return by_chip.swapaxes(1, 2).reshape(mesh.chips[0] * mesh.width, mesh.chips[1] * mesh.height, -1)
