"""What the annealing kernel takes and gives. All of it is integer: a GPU rounds floats differently."""

import math
from typing import Generic, NamedTuple

import numpy as np

from torchhgp.level import Array

FACTOR_BITS = 10  # the fractional bits of slack, of price factors and of LOGARITHMS
TRIES = 3  # to draw a pin in another part
NEVER_VALID = 2**62

# −ln(u) at 1024 evenly spaced u.
LOGARITHMS = np.array([round(-math.log((index + 0.5) / 1024) * 2**FACTOR_BITS) for index in range(1024)])


class Schedule(NamedTuple):
    """On the host. The first five have an entry for each sweep."""

    temperatures: np.ndarray  # in units of weight
    slacks: np.ndarray  # no move may take a part further over a limit than this fraction of it
    rises: np.ndarray  # what a price is multiplied by after the sweep, where its part is over its limit
    falls: np.ndarray  # and where it is not
    seeds: np.ndarray
    limits: np.ndarray  # [columns]
    floors: np.ndarray  # [columns]: the lowest price
    caps: np.ndarray  # [columns]: the highest price; no product with it overflows
    batches: int  # in a sweep; a power of two
    patience: int
    rest: int
    near: int
    bias: int


class Market(NamedTuple, Generic[Array]):
    """The parts that nodes move between. Some may be empty."""

    prices: Array  # [parts, columns]: weight for a unit of overload, with SCALE_BITS fractional bits
    groups: Array  # [parts]
    refuges: Array  # int32 [parts]: where nodes may flee while the part is over; itself for anywhere


class Annealed(NamedTuple, Generic[Array]):
    parts: Array  # at the end
    prices: Array
    loads: Array  # [parts, columns]
    best_parts: Array  # the valid state of least connectivity, at the start or after any sweep
    connectivities: Array  # [2]: of `parts`, and of `best_parts` or NEVER_VALID
