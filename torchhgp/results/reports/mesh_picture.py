"""A placement as pixels: the cores of each tile, and the load on each link between tiles."""

import math
from typing import NamedTuple

import numpy as np

from torchhgp.results.outcome import Outcome
from torchhgp.results.reports import colours

WIDTH, HEIGHT = 1920, 1280  # the most pixels: twice what the page shows
SMALLEST_CELL, LARGEST_CELL = 6, 240  # the pixels of a tile with its links
SMALLEST_LABELLED = 48  # pixels of a core; its number fits
MOST_SHOWN_IN_FULL = 1024  # tiles; of a larger mesh only the rectangle in use is drawn

UNUSED, USED, DEAD = range(3)
_CORE_COLOURS = np.array([(236, 238, 243), (250, 220, 165), (209, 56, 61)], np.uint8)
_BORDER = (27, 34, 51)
KEY = {"in use": _CORE_COLOURS[USED], "unused": _CORE_COLOURS[UNUSED], "dead": _CORE_COLOURS[DEAD]}


class MeshPicture(NamedTuple):
    """x runs to the right and y downward. A link has two lanes, and packets keep to the right."""

    pixels: np.ndarray  # uint8 [rows, columns, 3]
    labels: list[tuple[int, float, float]]  # where there is room: a core, and the x and y of its middle
    first: tuple[int, int]  # the tile at the top left
    last: tuple[int, int]
    pooled: int  # tiles along each side of one cell, which then shows the busiest of their links


def mesh_picture(outcome: Outcome) -> MeshPicture:
    assert outcome.placed is not None
    mesh, cores, dead = outcome.placed
    low, high = _window(outcome)
    pooled = math.ceil(max((high - low) * SMALLEST_CELL / (WIDTH, HEIGHT)))
    columns, rows = -(-(high - low) // pooled)
    cell = min(WIDTH // columns, HEIGHT // rows, LARGEST_CELL)
    tile = cell * 3 // 5 if cell >= SMALLEST_LABELLED else cell // 4 * 2  # small cells favour the links
    across = math.isqrt(mesh.cores_per_tile - 1) + 1
    across = across if tile >= 3 * across and pooled == 1 else 1
    slot, gap = tile // across, cell // 40
    lane = tile // 4 if cell >= SMALLEST_LABELLED else across * slot // 2 - gap
    image = np.full((columns, cell, rows, cell, 3), 255, np.uint8)  # by x, then y

    def cells(ids: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of those in the window: the ids, their cells, and their slots within them."""
        tiles = np.stack(mesh.tile_of(ids), axis=1)
        inside = ((tiles >= low) & (tiles < high)).all(axis=1)
        slots = np.divmod(ids[inside] % mesh.cores_per_tile % across**2, across)
        return ids[inside], *((tiles[inside] - low) // pooled).T, *slots[::-1]

    states = np.full((columns, rows, across, across), UNUSED)
    states[cells(cores)[1:]], states[cells(dead)[1:]] = USED, DEAD
    for down, right in list(np.ndindex(across, across))[: mesh.cores_per_tile]:
        xs, ys = (slice(at * slot, (at + 1) * slot - gap) for at in (right, down))
        image[:, xs, :, ys] = _CORE_COLOURS[states[:, None, :, None, right, down]]

    loads = _pooled(outcome.links.loads, low, (columns, rows), pooled)
    east, west, south, north = colours.shades(loads / (outcome.links.busiest or 1), loads > 0)
    middle, between = (across * slot - gap) // 2, slice(across * slot, cell - gap)
    near, far = slice(middle - lane, middle - gap // 2), slice(middle + gap // 2, middle + lane)
    image[:-1, between, :, far] = east[:-1, None, :, None]
    image[:-1, between, :, near] = west[1:, None, :, None]
    image[:, near, :-1, between] = south[:, None, :-1, None]
    image[:, far, :-1, between] = north[:, None, 1:, None]

    flat, margin = image.reshape(columns * cell, rows * cell, 3), cell - across * slot + gap
    for axis, side in enumerate((mesh.width, mesh.height)):
        for border in range(side * (low[axis] // side + 1), high[axis], side):
            if at := (border - low[axis]) // pooled * cell:
                line = flat.swapaxes(0, axis)[at - margin // 2 - 1 : at - margin // 2 + gap // 3]
                line[(line == 255).all(axis=-1)] = _BORDER
    labels = [
        (core, x * cell + (right + 0.5) * slot - gap / 2, y * cell + (down + 0.5) * slot - gap / 2)
        for core, x, y, right, down in zip(*(each.tolist() for each in cells(cores)))
        if slot >= SMALLEST_LABELLED
    ]
    pixels = np.ascontiguousarray(flat[:-margin, :-margin].swapaxes(0, 1))
    return MeshPicture(pixels, labels, tuple(low.tolist()), tuple((high - 1).tolist()), pooled)


def _window(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The first tile to draw, and the one after the last."""
    assert outcome.placed is not None
    mesh, cores, _ = outcome.placed
    if mesh.num_cores // mesh.cores_per_tile <= MOST_SHOWN_IN_FULL:
        return np.zeros(2, np.int64), np.multiply((mesh.width, mesh.height), mesh.chips)
    tiles = np.stack(mesh.tile_of(cores))
    return tiles.min(axis=1), tiles.max(axis=1) + 1


def _pooled(loads: np.ndarray, low: np.ndarray, shape: tuple[int, int], pooled: int) -> np.ndarray:
    seen = loads[:, low[0] :, low[1] :]
    whole = np.zeros((len(loads), shape[0] * pooled, shape[1] * pooled))
    whole[:, : seen.shape[1], : seen.shape[2]] = seen
    return whole.reshape(len(loads), shape[0], pooled, shape[1], pooled).max(axis=(2, 4))
