"""The colours of the page and the plot, as uint8 arrays whose last axis is red, green and blue."""

import colorsys

import numpy as np

from torchhgp.results.reports.views import PartMap

WITHIN, OVER = "#3566c9", "#d1383d"
DECADES = 3  # of a logarithmic scale, at most; anything smaller takes the palest shade

EMPTY = (246, 247, 250)
_RAMP = np.array([(214, 228, 247), (140, 180, 234), (53, 102, 201), (20, 36, 96)])
_GOLDEN_TURN = 0.381966  # of the hue circle: parts with near ids get far hues
_LIGHTNESS = (0.52, 0.72, 0.42, 0.62, 0.34)  # tells apart ids 8, 13 and 21 apart, whose hues are near


def shades(levels: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Pale to dark for `levels` from 0 to 1, and a background where nothing is `present`."""
    stops = np.linspace(0, 1, len(_RAMP))
    colours = np.stack([np.interp(levels, stops, channel) for channel in _RAMP.T], axis=-1)
    return np.where(present[..., None], colours, EMPTY).astype(np.uint8)


def ramp(steps: int = 64) -> np.ndarray:
    return shades(np.linspace(0, 1, steps), np.ones(steps, bool))


def log_range(values: np.ndarray) -> tuple[float, float]:
    """The ends of a logarithmic scale for `values`, some of which are positive."""
    highest = float(values.max())
    return max(float(values[values > 0].min()), highest / 10**DECADES), highest


def log_shades(values: np.ndarray) -> np.ndarray:
    lowest, highest = log_range(values)
    levels = np.log(np.maximum(values, lowest) / lowest)
    levels = levels / levels.max() if highest > lowest else np.full(values.shape, 0.7)
    return shades(levels, values > 0)


def share_shades(counts: np.ndarray) -> np.ndarray:
    """Each entry by its share of its column."""
    return shades(counts / np.maximum(counts.sum(axis=0), 1), counts > 0)


def part_colours(parts: np.ndarray) -> np.ndarray:
    """A colour for each part id, the same wherever it is drawn."""
    ids, positions = np.unique(parts, return_inverse=True)
    palette = [
        colorsys.hls_to_rgb((0.6 + part * _GOLDEN_TURN) % 1, _LIGHTNESS[part % len(_LIGHTNESS)], 0.58)
        for part in ids.tolist()
    ]
    return (255 * np.array(palette)).astype(np.uint8)[positions.reshape(parts.shape)]


def map_colours(part_map: PartMap) -> np.ndarray:
    """Each position in its part's colour, paler where other parts hold some of its channels."""
    strength = (0.25 + 0.75 * part_map.shares)[..., None]
    return (255 - (255 - part_colours(part_map.parts)) * strength).astype(np.uint8)


def css(colour: np.ndarray) -> str:
    return "#" + colour.tobytes().hex()
