"""Anneal one level for the least time, within the limits."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import HostRows, group, offsets_of
from torchhgp.hardware.constraints import UNLIMITED
from torchhgp.kernels.timing.exchanges_host import ExchangeScratch, Sweep, visit_nodes
from torchhgp.kernels.timing.step_loads_host import (
    NEGLIGIBLE,
    NO_PART,
    ROUTES,
    SENDING,
    StepLoads,
    TimedLevel,
    add_packet_times,
    count_sending,
    place_nodes,
    set_prices,
)
from torchhgp.runtime.threads import split_rows

ROUTE_PRICE = 0.02  # what the objective, which is about 1, rises by if every part is at its limit on routes
ROUTE_PRICE_RISE = 1.5  # the factor on that price after each sweep that leaves a part over the limit
MOST_ROUTE_FACTOR = 1e4  # the cap on those factors together, so that the price can fall again in time
NODE_PINS = 20  # a visit takes about as long as this many pins, besides the node's own
PIN_NANOSECONDS = 30  # roughly; it bounds the time of one call of a kernel


class TimeSchedule(NamedTuple):
    """The settings of one run. The objective is scaled to 1 before each sweep."""

    sweeps: int
    first: float  # the temperature of the first sweep, in units of 1 ÷ nodes
    last: float  # that of the last sweep
    energy_price: float  # what one packet a step adds to the objective
    loose: float = 0  # the share of the sweeps, at the start, in which routes may run over their limit


def state_of(level: TimedLevel, parts: np.ndarray, groups: np.ndarray, limits: np.ndarray) -> StepLoads:
    """The counts and times of `parts`. `groups` has the group of each part, of the empty ones too."""
    nodes, steps = level.spikes.shape
    bundles = len(level.weights)
    num_parts = len(groups)
    slot_offsets = offsets_of(np.minimum(np.diff(level.destinations.offsets), num_parts))
    state = StepLoads(
        parts=np.full(nodes, NO_PART, np.int32),
        groups=groups,
        limits=limits.copy(),
        route_limit=int(limits[ROUTES]),
        counts=np.zeros((num_parts, len(limits)), np.int64),
        slot_offsets=slot_offsets,
        reach=np.zeros(bundles, np.int32),
        slot_parts=np.zeros(slot_offsets[-1], np.int32),
        slot_pins=np.zeros(slot_offsets[-1], np.int32),
        times=np.zeros((num_parts, 2, steps), np.float32),
        spike_times=np.zeros(nodes, np.float32),
        routes=np.zeros(nodes, np.int64),
        inverse_norms=np.zeros(steps, np.float32),
        step_weights=np.zeros(steps, np.float32),
        prices=np.zeros(bundles),
    )
    parts = parts.astype(np.int32)
    for start, stop in _ranges(level):
        place_nodes(start, stop, level, state, parts)
    add_packet_times(level, state)
    count_sending(level, state)
    return state


def anneal(level: TimedLevel, state: StepLoads, schedule: TimeSchedule, seed: int) -> None:
    """Run the schedule on `state`. A valid state stays valid, but for routes after loose sweeps."""
    nodes, steps = level.spikes.shape
    num_parts = len(state.groups)
    scratch = ExchangeScratch(
        changes=np.zeros((3, steps), np.float32),
        costs=np.zeros(steps, np.float32),
        is_marked=np.zeros(len(level.weights), np.bool_),
    )
    ranges = _ranges(level)
    group_parts = _members(state.groups, int(state.groups.max()) + 1)
    route_factor = 1.0
    for index, temperature in enumerate(_temperatures(schedule) / nodes):
        is_loose = index < schedule.loose * schedule.sweeps
        state.limits[ROUTES] = UNLIMITED if is_loose else state.route_limit
        if state.counts[:, ROUTES].max() > state.limits[ROUTES]:
            route_factor = min(route_factor * ROUTE_PRICE_RISE, MOST_ROUTE_FACTOR)
        else:
            route_factor = max(route_factor / ROUTE_PRICE_RISE, 1)
        route_price = route_factor * ROUTE_PRICE / num_parts
        slopes = _normalise(state)
        set_prices(level, state, slopes, float(schedule.energy_price), route_price)
        sweep = Sweep(seed + index, temperature, route_price, _members(state.parts, num_parts), group_parts)
        for start, stop in ranges:
            visit_nodes(start, stop, level, state, sweep, scratch)
        count_sending(level, state)


def _temperatures(schedule: TimeSchedule) -> np.ndarray:
    """A cubic fall. It is close to a geometric one, but needs no `pow`, whose last bit varies by machine."""
    left = 1 - np.arange(schedule.sweeps) / max(schedule.sweeps - 1, 1)
    return schedule.last + (schedule.first - schedule.last) * left * left * left


def _normalise(state: StepLoads) -> np.ndarray:
    """Scale the objective to 1, and return its slope in each part's time of sending: [parts, steps]."""
    # Dividing by each step's longest time keeps the powers in range. The floor is for steps with no work.
    longest = state.times.max((0, 1))
    longest = np.maximum(longest, max(longest.max() * NEGLIGIBLE, np.float32(1e-20)))
    power_sums = np.maximum(_eighth_powers(state.times / longest).sum((0, 1)), 1)
    norms = longest * np.sqrt(np.sqrt(np.sqrt(power_sums)))
    state.inverse_norms[:] = 1 / norms
    state.step_weights[:] = norms / (8 * norms.sum())
    sending = np.maximum(state.times[:, SENDING] / norms, NEGLIGIBLE)
    return _eighth_powers(sending) / sending / norms.sum()


def _eighth_powers(shares: np.ndarray) -> np.ndarray:
    """The kernels' `eighth_power`, for arrays."""
    return np.square(np.square(np.square(np.maximum(shares, NEGLIGIBLE))))


def _members(labels: np.ndarray, count: int) -> HostRows:
    """For each of `count` labels, the indices that have it."""
    return group(labels.astype(np.int32, copy=False), np.arange(len(labels), dtype=np.int32), count)


def _ranges(level: TimedLevel) -> list[tuple[int, int]]:
    """Runs of nodes that are short enough for Ctrl-C to be prompt."""
    work = level.inbound.offsets + NODE_PINS * np.arange(len(level.groups) + 1)
    return list(pairwise(split_rows(work, cost=PIN_NANOSECONDS).tolist()))
