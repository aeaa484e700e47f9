"""The colours of the page and the plot, as uint8 arrays whose last axis is red, green and blue."""

import colorsys

import numpy as np

WITHIN_LIMIT = "#3566c9"
OVER_LIMIT = "#d1383d"
MOST_DECADES = 3  # of a logarithmic scale; anything smaller takes the palest shade

EMPTY = np.array((246, 247, 250), np.uint8)
_RAMP = np.array([(214, 228, 247), (140, 180, 234), (53, 102, 201), (20, 36, 96)])
_GOLDEN_TURN = 0.381966  # the step in hue from one core to the next, so that near ids get far hues
_LIGHTNESS = (0.52, 0.72, 0.42, 0.62, 0.34)  # cores 8, 13 or 21 apart have near hues, and differ in this


def shades(levels: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Pale to dark for `levels` from 0 to 1, and a background where nothing is `present`."""
    stops = np.linspace(0, 1, len(_RAMP))
    colours = np.stack([np.interp(levels, stops, channel) for channel in _RAMP.T], axis=-1)
    return np.where(present[..., None], colours, EMPTY).astype(np.uint8)


def ramp() -> np.ndarray:
    """The whole scale of `shades`, from pale to dark."""
    return shades(np.linspace(0, 1, 64), np.ones(64, bool))


def log_range(values: np.ndarray) -> tuple[float, float]:
    """The ends of a logarithmic scale for `values`, some of which are positive."""
    highest = float(values.max())
    return max(float(values[values > 0].min()), highest / 10**MOST_DECADES), highest


def log_shades(values: np.ndarray) -> np.ndarray:
    lowest, highest = log_range(values)
    levels = np.log(np.maximum(values, lowest) / lowest)
    levels = levels / levels.max() if highest > lowest else np.full(values.shape, 0.7)
    return shades(levels, values > 0)


def share_shades(counts: np.ndarray) -> np.ndarray:
    """Shade each entry by its share of its column."""
    return shades(counts / np.maximum(counts.sum(axis=0), 1), counts > 0)


def core_colours(cores: np.ndarray) -> np.ndarray:
    """A colour for each core, the same wherever it is drawn."""
    ids, positions = np.unique(cores, return_inverse=True)
    palette = [
        colorsys.hls_to_rgb((0.6 + core * _GOLDEN_TURN) % 1, _LIGHTNESS[core % len(_LIGHTNESS)], 0.58)
        for core in ids.tolist()
    ]
    return (255 * np.array(palette)).astype(np.uint8)[positions.reshape(cores.shape)]


def map_colours(cores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The colours of `cores`, paler where their `shares` are below 1."""
    strength = (0.25 + 0.75 * shares)[..., None]
    return (255 - (255 - core_colours(cores)) * strength).astype(np.uint8)


def css(colour: np.ndarray) -> str:
    return "#" + colour.tobytes().hex()
