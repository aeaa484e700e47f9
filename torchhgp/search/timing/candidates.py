"""Valid partitions with their predicted time and energy, and the choice among them."""

from typing import NamedTuple

import numpy as np

from torchhgp.scoring import score
from torchhgp.scoring.assignments import without_gaps
from torchhgp.scoring.timing import Prediction, predict
from torchhgp.scoring.validity import can_be_placed, is_valid, mixes_groups
from torchhgp.search.problem import Problem

TIME_TOLERANCE = 1.02  # results within this factor of the least time compete on energy


class TimedParts(NamedTuple):
    ids: np.ndarray  # with no gaps
    total: int
    predicted: Prediction

    @property
    def time(self) -> float:
        return self.predicted.time


def timed(problem: Problem, ids: np.ndarray) -> TimedParts | None:
    """None unless the parts are valid by the scorer, are enough for the fixed ids, and keep blocks whole."""
    used, ids = without_gaps(ids)
    total = len(used)
    if total < problem.least_parts:
        return None
    if problem.blocks is not None and mixes_groups(problem.blocks, ids):
        return None
    scored = score(problem.graph, ids, total, problem.constraints)
    if not is_valid(scored, total, problem.constraints) or not can_be_placed(scored, problem.constraints):
        return None
    predicted = predict(problem.graph, problem.spikes, ids, total, problem.constraints.chip)
    return predicted and TimedParts(ids, total, predicted)


def fastest_of(found: list[TimedParts]) -> TimedParts:
    return min(found, key=lambda each: each.time)


def least_energy_of(found: list[TimedParts], longest_time: float) -> TimedParts:
    """The choice among those that are nearly the fastest, and take no more than `longest_time`."""
    allowed = min(TIME_TOLERANCE * fastest_of(found).time, longest_time)
    fast_enough = [each for each in found if each.time <= allowed]
    return min(fast_enough, key=lambda each: (each.predicted.energy, each.total, each.time))
