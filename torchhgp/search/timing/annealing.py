"""Anneal one level for the least time, within the limits."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torchhgp.graph.storage.rows import Rows, group, offsets_of
from torchhgp.hardware.constraints import UNLIMITED
from torchhgp.kernels.timing import step_loads_host as step_loads
from torchhgp.kernels.timing.exchanges_host import Scratch, Sweep, visit_nodes
from torchhgp.kernels.timing.step_loads_host import NEGLIGIBLE, ROUTES, SENDING, State, TimedLevel
from torchhgp.runtime.threads import split_rows

ROUTE_PRICE = 0.02  # what the objective gains if every part is at its limit on routes
ROUTE_RISE, MOST_RISE = 1.5, 1e4  # of that price, in each sweep that starts with a part over the limit
NODE_PINS, PIN_COST = 20, 30  # a visit takes about as long as this many more pins, of these nanoseconds


class Schedule(NamedTuple):
    """The objective is scaled to 1 before each sweep, and temperatures are in units of 1 ÷ nodes."""

    sweeps: int
    first: float  # temperature
    last: float
    energy_price: float  # of a packet a step
    loose: float = 0  # the share of the sweeps, at the start, in which routes may run over their limit


def state_of(level: TimedLevel, parts: np.ndarray, groups: np.ndarray, limits: np.ndarray) -> State:
    """`groups` has the group of each part, of the empty ones too."""
    (nodes, steps), bundles, total = level.work.shape, len(level.weights), len(groups)
    slot_offsets = offsets_of(np.minimum(np.diff(level.destinations.offsets), total))
    state = State(
        parts=np.full(nodes, -1, np.int32),
        groups=groups,
        limits=limits.copy(),
        route_limit=int(limits[ROUTES]),
        counts=np.zeros((total, len(limits)), np.int64),
        slot_offsets=slot_offsets,
        reach=np.zeros(bundles, np.int32),
        slot_parts=np.zeros(slot_offsets[-1], np.int32),
        slot_pins=np.zeros(slot_offsets[-1], np.int32),
        times=np.zeros((total, 2, steps), np.float32),
        spike_times=np.zeros(nodes, np.float32),
        routes=np.zeros(nodes, np.int64),
        scales=np.zeros(steps, np.float32),
        shares=np.zeros(steps, np.float32),
        prices=np.zeros(bundles),
    )
    parts = parts.astype(np.int32)
    for start, stop in _ranges(level):
        step_loads.fill(start, stop, level, state, parts)
    step_loads.add_packets(level, state)
    step_loads.count_sending(level, state)
    return state


def anneal(level: TimedLevel, state: State, schedule: Schedule, seed: int) -> None:
    """Without loose sweeps, no count comes to break its limit."""
    nodes, steps = level.work.shape
    changes, shared = np.zeros((4, steps), np.float32), np.zeros(len(level.weights), np.bool_)
    scratch, ranges, rise = Scratch(changes[:3], changes[3], shared), _ranges(level), 1.0
    group_parts = _members(state.groups, int(state.groups.max()) + 1)
    for turn, temperature in enumerate(_temperatures(schedule) / nodes):
        state.limits[ROUTES] = UNLIMITED if turn < schedule.loose * schedule.sweeps else state.route_limit
        over = state.counts[:, ROUTES].max() > state.limits[ROUTES]
        rise = min(rise * ROUTE_RISE, MOST_RISE) if over else max(rise / ROUTE_RISE, 1)
        route_price = rise * ROUTE_PRICE / len(state.groups)
        step_loads.set_prices(level, state, _normalise(state), float(schedule.energy_price), route_price)
        sweep = Sweep(
            seed + turn, temperature, route_price, _members(state.parts, len(state.groups)), group_parts
        )
        for start, stop in ranges:
            visit_nodes(start, stop, level, state, sweep, scratch)
        step_loads.count_sending(level, state)


def _temperatures(schedule: Schedule) -> np.ndarray:
    """Nearly geometric, and free of `pow`, whose last bit depends on the machine."""
    left = 1 - np.arange(schedule.sweeps) / max(schedule.sweeps - 1, 1)
    return schedule.last + (schedule.first - schedule.last) * left * left * left


def _normalise(state: State) -> np.ndarray:
    """Scale the objective to 1, and return its slope in each part's time of sending: [parts, steps]."""
    peaks = state.times.max((0, 1))
    peaks = np.maximum(peaks, max(peaks.max() * NEGLIGIBLE, np.float32(1e-20)))
    norms = peaks * np.sqrt(np.sqrt(np.sqrt(np.maximum(_powers(state.times / peaks).sum((0, 1)), 1))))
    state.scales[:], state.shares[:] = 1 / norms, norms / (8 * norms.sum())
    sending = np.maximum(state.times[:, SENDING] / norms, NEGLIGIBLE)
    return _powers(sending) / sending / norms.sum()


def _powers(shares: np.ndarray) -> np.ndarray:
    """`step_loads.power`, for arrays."""
    return np.square(np.square(np.square(np.maximum(shares, NEGLIGIBLE))))


def _members(labels: np.ndarray, count: int) -> Rows:
    return group(labels.astype(np.int32, copy=False), np.arange(len(labels), dtype=np.int32), count)


def _ranges(level: TimedLevel) -> list[tuple[int, int]]:
    """Runs of nodes that are short enough for Ctrl-C to be prompt."""
    work = level.inbound.offsets + NODE_PINS * np.arange(len(level.groups) + 1)
    return list(pairwise(split_rows(work, cost=PIN_COST).tolist()))
