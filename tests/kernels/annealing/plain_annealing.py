"""The sweep that `kernels/schedule.py` states, in plain Python. It recounts where the kernels keep count."""

from collections import defaultdict

from tests import reference
from tests.graphs import lists_of
from tests.reference import mix
from tests.scoring.definitions import connectivity
from torchhgp.kernels.level import SCALE_BITS
from torchhgp.kernels.schedule import FACTOR_BITS, FALLBACK_ODDS, LOGARITHMS, NEVER_VALID, SPARE_TRIES


def pick(bits, items):
    """The item that the low 31 bits choose."""
    return items[(bits % 2**31 * len(items)) >> 31]


class PlainAnnealing:
    """One run of `Kernels.anneal`. A move is (origin, target, gain + noise, loads removed, loads added)."""

    def __init__(self, problem, parts, penalties, schedule):
        self.problem = problem
        self.parts = parts.tolist()
        self.prices, self.groups, self.fallbacks = (each.tolist() for each in penalties)
        self.schedule = schedule._make([each.tolist() for each in schedule[:-2]] + list(schedule[-2:]))
        self.destinations, self.sources, self.inbound, self.outbound = map(lists_of, problem.level[:4])

    def run(self):
        """The fields of `Annealed`, as lists."""
        schedule = self.schedule
        best = self.best_so_far((self.parts, NEVER_VALID))
        for sweep in range(len(schedule.seeds)):
            over = [any(flags) for flags in self.overloads()]
            for batch in range(schedule.batches):
                self.run_batch(sweep, batch, over)
            for prices, flags in zip(self.prices, self.overloads()):
                for column, flag in enumerate(flags):
                    factor = schedule.rises[sweep] if flag else schedule.falls[sweep]
                    price = (prices[column] * factor >> FACTOR_BITS) + flag
                    prices[column] = min(max(price, schedule.floors[column]), schedule.caps[column])
            best = self.best_so_far(best)
        return [self.parts, self.prices, self.loads(self.parts), best[0], [self.cost(self.parts), best[1]]]

    def loads(self, parts):
        return [reference.loads(self.problem, held) for held in reference.members(parts, len(self.groups))]

    def cost(self, parts):
        return connectivity(self.problem.case, parts)

    def overloads(self):
        """For each part and column, whether the load is over the limit."""
        return [
            [load > limit for load, limit in zip(row, self.schedule.limits)] for row in self.loads(self.parts)
        ]

    def best_so_far(self, best):
        """The parts and their connectivity if they are valid and beat `best`, which is such a pair too."""
        valid = not any(map(any, self.overloads()))
        return (self.parts, self.cost(self.parts)) if valid and self.cost(self.parts) < best[1] else best

    def run_batch(self, sweep, batch, over):
        seed, batches = self.schedule.seeds[sweep], self.schedule.batches
        loads = self.loads(self.parts)
        parts = list(self.parts)
        arrived, left = defaultdict(int), defaultdict(int)
        for slot in range(len(parts)):
            node = slot * batches + (batch + mix(seed + 1, slot >> 4)) % batches
            move = self.first_look(sweep, node, loads, over) if node < len(parts) else None
            if move:
                origin, target, _, removed, added = move
                if self.passes(sweep, move, loads, arrived, left):
                    parts[node] = target
                for column in range(len(added)):
                    left[origin, column] += removed[column]
                    arrived[target, column] += added[column]
        self.parts = parts

    def targets(self, node, bits, over):
        origin = self.parts[node]
        pins = [self.destinations[each] + self.sources[each] for each in self.inbound[node]]
        pins += [self.destinations[each] for each in self.outbound[node]]
        if over[origin] and (not pins or (bits >> 10) % FALLBACK_ODDS == 0):
            fallback = self.fallbacks[origin]
            drawn = [fallback if fallback != origin else pick(bits >> 32, range(len(over)))]
        else:
            draws = [mix(bits, each) for each in range(self.schedule.looks + SPARE_TRIES) if pins]
            drawn = [self.parts[pick(draw >> 31, pick(draw, pins))] for draw in draws]
        return [part for part in drawn if part != origin][: self.schedule.looks]

    def first_look(self, sweep, node, loads, over):
        bits = mix(self.schedule.seeds[sweep], node)
        origin = self.parts[node]
        noise = self.schedule.temperatures[sweep] * int(LOGARITHMS[bits & 1023]) >> FACTOR_BITS
        for target in self.targets(node, bits, over):
            moved = reference.replay(self.parts, [(node, target)])[1]
            after = self.loads(moved)
            removed = [old - new for old, new in zip(loads[origin], after[origin])]
            added = [new - old for old, new in zip(loads[target], after[target])]
            move = origin, target, self.cost(self.parts) - self.cost(moved) + noise, removed, added
            nothing = defaultdict(int)
            is_own_group = self.groups[target] == self.groups[origin]
            if is_own_group and self.passes(sweep, move, loads, nothing, nothing):
                return move
        return None

    def passes(self, sweep, move, loads, arrived, left):
        """The test of both looks. `arrived` and `left` are the loads of the batch's earlier proposals."""
        origin, target, margin, removed, added = move
        for column, limit in enumerate(self.schedule.limits):
            at_origin, at_target = (loads[part][column] + arrived[part, column] for part in (origin, target))
            ceiling = limit + (limit * self.schedule.slacks[sweep] >> FACTOR_BITS)
            if added[column] and at_target + added[column] > ceiling:
                return False
            at_origin, at_target = at_origin - left[origin, column], at_target - left[target, column]
            relief = max(at_origin - limit, 0) - max(at_origin - removed[column] - limit, 0)
            burden = max(at_target + added[column] - limit, 0) - max(at_target - limit, 0)
            margin += self.prices[origin][column] * relief >> SCALE_BITS
            margin -= self.prices[target][column] * burden >> SCALE_BITS
        return margin > 0
