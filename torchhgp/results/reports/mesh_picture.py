"""A placement as pixels: the cores of each tile, and the load on each link between tiles."""

import math
from typing import NamedTuple

import numpy as np

from torchhgp.results.outcome import Placed
from torchhgp.results.reports import colours
from torchhgp.scoring.link_loads import LinkLoads

WIDTH, HEIGHT = 1920, 1280  # the most pixels: twice what the page shows
SMALLEST_CELL, LARGEST_CELL = 6, 240  # the pixels along a tile with its links
SMALLEST_LABELLED = 48  # the pixels along a core in which its number fits
MOST_SHOWN_IN_FULL = 1024  # tiles; of a larger mesh only the rectangle in use is drawn

UNUSED, USED, DEAD = range(3)
_CORE_COLOURS = np.array([(236, 238, 243), (250, 220, 165), (209, 56, 61)], np.uint8)
_BORDER_COLOUR = (27, 34, 51)
LEGEND = {"in use": _CORE_COLOURS[USED], "unused": _CORE_COLOURS[UNUSED], "dead": _CORE_COLOURS[DEAD]}


class MeshPicture(NamedTuple):
    """A drawn mesh. x runs to the right and y downward. Packets keep to the right lane of each link."""

    pixels: np.ndarray  # uint8 [rows, columns, 3]
    labels: list[tuple[int, float, float]]  # where there is room: a core, and the x and y of its middle
    first: tuple[int, int]  # the tile at the top left
    last: tuple[int, int]  # the tile at the bottom right
    pooling: int  # the tiles along each side of one cell, which shows the busiest of their links


def mesh_picture(placed: Placed, links: LinkLoads) -> MeshPicture:
    canvas = _MeshCanvas(placed)
    canvas.draw_cores()
    canvas.draw_links(links)
    canvas.draw_chip_borders()
    return canvas.finish()


class _MeshCanvas:
    """A grid of square cells. Each has a tile's cores at its top left, and links to its right and below."""

    def __init__(self, placed: Placed) -> None:
        self.mesh, self.cores, self.dead = placed
        self.low, self.high = _window(placed)
        self.pooling = math.ceil(max((self.high - self.low) * SMALLEST_CELL / (WIDTH, HEIGHT)))
        self.columns, self.rows = -(-(self.high - self.low) // self.pooling)
        # The lengths `cell`, `tile`, `slot`, `gap` and `lane` are in pixels. Small cells favour the links.
        self.cell = min(WIDTH // self.columns, HEIGHT // self.rows, LARGEST_CELL)
        is_large = self.cell >= SMALLEST_LABELLED
        tile = self.cell * 3 // 5 if is_large else self.cell // 4 * 2
        # A tile is a square of `across` × `across` slots. Without room for those, one stands for all cores.
        self.across = math.isqrt(self.mesh.cores_per_tile - 1) + 1
        if tile < 3 * self.across or self.pooling > 1:
            self.across = 1
        self.slot = tile // self.across
        self.tile = self.across * self.slot
        self.gap = self.cell // 40
        self.lane = tile // 4 if is_large else self.tile // 2 - self.gap
        self.margin = self.cell - self.tile + self.gap  # from one tile's cores to those of the next
        # Both are views of one image, indexed by x and then y.
        self.cells = np.full((self.columns, self.cell, self.rows, self.cell, 3), 255, np.uint8)
        self.pixels = self.cells.reshape(self.columns * self.cell, self.rows * self.cell, 3)

    def draw_cores(self) -> None:
        states = np.full((self.columns, self.rows, self.across, self.across), UNUSED)
        states[self._slots(self.cores)] = USED
        states[self._slots(self.dead)] = DEAD
        for slot in range(min(self.mesh.cores_per_tile, self.across**2)):
            down, right = divmod(slot, self.across)
            xs = slice(right * self.slot, (right + 1) * self.slot - self.gap)
            ys = slice(down * self.slot, (down + 1) * self.slot - self.gap)
            self.cells[:, xs, :, ys] = _CORE_COLOURS[states[:, None, :, None, right, down]]

    def draw_links(self, links: LinkLoads) -> None:
        shown = links.loads[:, self.low[0] :, self.low[1] :]
        padded = np.zeros((4, self.columns * self.pooling, self.rows * self.pooling))
        padded[:, : shown.shape[1], : shown.shape[2]] = shown
        loads = padded.reshape(4, self.columns, self.pooling, self.rows, self.pooling).max(axis=(2, 4))
        east, west, south, north = colours.shades(loads / (links.busiest or 1), loads > 0)
        middle = (self.tile - self.gap) // 2
        along = slice(self.tile, self.cell - self.gap)
        near_lane = slice(middle - self.lane, middle - self.gap // 2)
        far_lane = slice(middle + self.gap // 2, middle + self.lane)
        self.cells[:-1, along, :, far_lane] = east[:-1, None, :, None]
        self.cells[:-1, along, :, near_lane] = west[1:, None, :, None]
        self.cells[:, near_lane, :-1, along] = south[:, None, :-1, None]
        self.cells[:, far_lane, :-1, along] = north[:, None, 1:, None]

    def draw_chip_borders(self) -> None:
        """The lines pass behind the links, so they go only where the image is still white."""
        for axis, side in enumerate((self.mesh.width, self.mesh.height)):
            low, high = self.low[axis], self.high[axis]
            for border in range(side * (low // side + 1), high, side):
                cells_before = (border - low) // self.pooling
                if cells_before:
                    middle = cells_before * self.cell - self.margin // 2
                    line = self.pixels.swapaxes(0, axis)[middle - 1 : middle + self.gap // 3]
                    line[(line == 255).all(axis=-1)] = _BORDER_COLOUR

    def finish(self) -> MeshPicture:
        labels = []
        if self.slot >= SMALLEST_LABELLED:
            columns, rows, rights, downs = self._slots(self.cores)
            xs = columns * self.cell + (rights + 0.5) * self.slot - self.gap / 2
            ys = rows * self.cell + (downs + 0.5) * self.slot - self.gap / 2
            labels = list(zip(self.cores.tolist(), xs.tolist(), ys.tolist(), strict=True))
        pixels = np.ascontiguousarray(self.pixels[: -self.margin, : -self.margin].swapaxes(0, 1))
        first, last = tuple(self.low.tolist()), tuple((self.high - 1).tolist())
        return MeshPicture(pixels, labels, first, last, self.pooling)

    def _slots(self, cores: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each of `cores` that is drawn, the column and row of its cell, and those of its slot."""
        tiles = np.stack(self.mesh.tile_of(cores), axis=1)
        is_drawn = ((tiles >= self.low) & (tiles < self.high)).all(axis=1)
        columns, rows = ((tiles[is_drawn] - self.low) // self.pooling).T
        downs, rights = np.divmod(cores[is_drawn] % self.mesh.cores_per_tile % self.across**2, self.across)
        return columns, rows, rights, downs


def _window(placed: Placed) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of the first tile to draw, and those just past the last. It holds all cores in use."""
    mesh = placed.mesh
    if mesh.num_cores // mesh.cores_per_tile <= MOST_SHOWN_IN_FULL:
        return np.zeros(2, np.int64), np.multiply((mesh.width, mesh.height), mesh.chips)
    tiles = np.stack(mesh.tile_of(placed.cores))
    return tiles.min(axis=1), tiles.max(axis=1) + 1
