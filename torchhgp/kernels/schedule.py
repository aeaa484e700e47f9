"""What annealing takes and gives, and what one sweep does. It is all in integers, so devices agree.

A sweep with seed s notes which parts are *over* a limit, runs its batches, and then sets the prices.
The nodes are cut into *slots*, each of `batches` consecutive nodes. From every slot, batch b takes node
(b + mix(s + 1, slot >> 4)) % batches, where `mix` is a hash. All nodes of a batch see the same state:

1. **Draw.** With bits = mix(s, node), try t takes the part of a random pin of a random bundle of the node,
   by mix(bits, t). A source draws destinations only. Of `looks` + SPARE_TRIES tries, the first `looks`
   that find another part give the targets. In a part that is over, a node falls back instead if it has no pin
   or (bits >> 10) % FALLBACK_ODDS is 0: its one target is the part's fallback, or else a random part.
2. **First look.** The node proposes its first target that is of its group, stays under its *ceilings* (limits
   with slack) in each column that the node adds to, and has gain + noise + the price of overload removed
   − the price of overload added above 0. Noise is the temperature × LOGARITHMS[bits & 1023].
3. **Second look.** In node order, each proposal takes that test again with the same gain, on the loads
   as they would be after all earlier proposals. Ceilings count only what those add. Those that pass are made.

Where a part is then over a limit, its price for that limit is multiplied by the sweep's rise, and 1 is added.
Any other price is multiplied by the sweep's fall. Each is kept between its floor and its cap.
`tests/kernels/annealing/plain_annealing.py` says the same in Python.
"""

import math
from typing import Generic, NamedTuple

import numpy as np

from torchhgp.kernels.level import Array

FACTOR_BITS = 10  # the fractional bits of slack, of price factors and of LOGARITHMS
SPARE_TRIES = 2  # beyond `looks`, since a try may draw a pin in the node's own part
MOST_LOOKS = 6  # with the spare tries, this fills the 8 lanes that a GPU gives to a node's tries
FALLBACK_ODDS = 16  # one node in this many of a part that is over tries a part that need not be its neighbour
NEVER_VALID = 2**62  # in place of the best connectivity, where no state kept all limits

# −ln(u) at 1024 evenly spaced u. Noise drawn from these accepts a loss with Metropolis's probability.
LOGARITHMS = np.array([round(-math.log((index + 0.5) / 1024) * 2**FACTOR_BITS) for index in range(1024)])


class Schedule(NamedTuple):
    """The settings of a run of annealing, as host arrays. The first five have an entry for each sweep."""

    temperatures: np.ndarray  # in units of weight
    slacks: np.ndarray  # no move may take a part further over a limit than this fraction of it
    rises: np.ndarray  # what a price is multiplied by after the sweep, where its part is over its limit
    falls: np.ndarray  # what it is multiplied by elsewhere
    seeds: np.ndarray
    limits: np.ndarray  # [columns]
    floors: np.ndarray  # [columns]: the lowest price
    caps: np.ndarray  # [columns]: the highest price; no product with it overflows
    batches: int  # in a sweep; a power of two
    looks: int  # the most targets that a node considers in one visit


class Penalties(NamedTuple, Generic[Array]):
    """What a run of annealing knows of each part, besides its nodes. Some parts may be empty."""

    prices: Array  # [parts, columns]: weight for a unit of overload, with SCALE_BITS fractional bits
    groups: Array  # [parts]
    fallbacks: Array  # int32 [parts]: where nodes may go while the part is over; itself for anywhere


class Annealed(NamedTuple, Generic[Array]):
    """The result of a run of annealing. The first three fields are its last state, which may be invalid."""

    parts: Array
    prices: Array
    loads: Array  # [parts, columns]
    best_parts: Array  # the valid state of least connectivity, at the start or after any sweep
    connectivities: Array  # [2]: of `parts`, and of `best_parts` or NEVER_VALID
