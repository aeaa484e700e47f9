"""The arrays that change during a run of annealing, besides the cells, and the fields of a proposed move."""

from typing import NamedTuple

import numpy as np


class AnnealingState(NamedTuple):
    """The partition, as all nodes of a batch see it."""

    parts: np.ndarray  # [nodes]
    loads: np.ndarray  # [parts, columns]
    costs: np.ndarray  # [parts]: only their sum has a meaning; each thread writes those of its own parts
    over: np.ndarray  # [parts]: whether the part was over a limit when the sweep began
    ceilings: np.ndarray  # [columns]: the limits with this sweep's slack


class RunRecords(NamedTuple):
    """What the second look and the end of a sweep write."""

    prices: np.ndarray  # [parts, columns]
    accepted: np.ndarray  # [slots, 3]: NODE, ORIGIN and TARGET of the moves that passed their second look
    arrived: np.ndarray  # [parts, columns]: the loads that the batch's proposals add; 0 between batches
    left: np.ndarray  # [parts, columns]: likewise, the loads that they take away
    incoming: np.ndarray  # [parts]: the slots that accepted moves may take, where a hash table lacks the room
    best_parts: np.ndarray  # [nodes]: the valid partition of least cost so far
    status: np.ndarray


# The fields of `status`: the number of accepted moves, the cost of `best_parts`, and the batch at which the
# kernel returns.
ACCEPTED, BEST_COST, STOPPED_AT = range(3)

# The fields of a proposed move. Its margin is its gain plus its noise. From LOADS on come the loads that it
# takes from its origin, and then those that it adds to its target.
NODE, ORIGIN, TARGET, MARGIN, LOADS = range(5)
